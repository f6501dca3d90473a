"""A prism over an equilateral triangle, in metres. Pass `build()` as a case's mesh."""

from math import sqrt

import pygmsh


def build(side=0.1, height=0.05, size=0.0125):
    with pygmsh.geo.Geometry() as geometry:
        base = geometry.add_polygon([(0, 0), (side, 0), (side / 2, side * sqrt(3) / 2)], mesh_size=size)
        top, body, sides = geometry.extrude(base, (0, 0, height))
        geometry.add_physical(body, "body")
        geometry.add_physical(base.surface, "bottom")
        geometry.add_physical(top, "top")
        geometry.add_physical(sides, "sides")
        return geometry.generate_mesh()
