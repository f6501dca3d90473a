"""A 2D plate with a row of four holes, in metres. Pass `build()` as a case's mesh."""

import pygmsh


def build(length=0.2, width=0.05, radius=0.008, size=0.005):
    with pygmsh.geo.Geometry() as geometry:
        centres = [((i + 0.5) * length / 4, width / 2, 0) for i in range(4)]
        holes = [geometry.add_circle(centre, radius, mesh_size=size / 2, make_surface=False) for centre in centres]
        plate = geometry.add_rectangle(0, length, 0, width, 0, mesh_size=size, holes=[h.curve_loop for h in holes])
        geometry.add_physical(plate.surface, "body")
        geometry.add_physical([arc for hole in holes for arc in hole.curve_loop.curves], "holes")
        geometry.add_physical(plate.curves, "edges")
        return geometry.generate_mesh(dim=2, order=2)
