"""A 2D wall of three layers along x, in metres. Pass `build()` as a case's mesh."""

import pygmsh

LAYERS = {"plaster": 0.015, "insulation": 0.085, "brick": 0.1}


def build(height=0.5, size=0.015):
    with pygmsh.geo.Geometry() as geometry:
        face = geometry.add_line(*(geometry.add_point((0, y), mesh_size=size) for y in (0, height)))
        geometry.add_physical(face, "inner")
        for name, thickness in LAYERS.items():
            face, layer, _ = geometry.extrude(face, (thickness, 0, 0))
            geometry.add_physical(layer, name)
        geometry.add_physical(face, "outer")
        return geometry.generate_mesh(dim=2)
