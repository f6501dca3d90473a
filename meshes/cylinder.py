"""A solid cylinder on the z axis, in metres. Pass `build()` as a case's mesh."""

import pygmsh


def build(radius=0.05, height=0.1, size=0.015):
    with pygmsh.geo.Geometry() as geometry:
        base = geometry.add_circle((0, 0, 0), radius, mesh_size=size).plane_surface
        top, body, sides = geometry.extrude(base, (0, 0, height))
        geometry.add_physical(body, "body")
        geometry.add_physical(base, "bottom")
        geometry.add_physical(top, "top")
        geometry.add_physical(sides, "outer")
        return geometry.generate_mesh(order=2)
