"""Writes transistor_on_bracket.step, beside this script. Lengths are in millimetres."""

import re
from pathlib import Path

import gmsh


def rounded(body, radius, is_chosen):
    occ.synchronize()
    edges = {abs(tag) for _, tag in gmsh.model.getBoundary(gmsh.model.getBoundary([(3, body)]), combined=False)}
    return occ.fillet([body], sorted(edge for edge in edges if is_chosen(*occ.getCenterOfMass(1, edge))), [radius])


gmsh.initialize()
occ = gmsh.model.occ
outside = rounded(occ.addBox(0, -15, -3, 45, 30, 28), 5, lambda x, y, z: x < 0.1 and z < -2.9)
inside = rounded(occ.addBox(3, -15, 0, 45, 30, 28), 2, lambda x, y, z: x < 3.1 and z < 0.1)
bolt_holes = [(3, occ.addCylinder(-1, y, 17, 5, 0, 0, 2.2)) for y in (-8, 8)]
(bracket,), _ = occ.cut(outside, inside + bolt_holes)
# The tab floats 0.05 mm over the bracket, where the paste is.
(tab,), _ = occ.cut([(3, occ.addBox(20, -5, 0.05, 15, 10, 1.3))], [(3, occ.addCylinder(23, 0, 0, 0, 0, 2, 1.8))])
die = 3, occ.addBox(28.5, -2, 1.35, 4, 4, 0.3)
mould = rounded(occ.addBox(26, -5, 1.35, 9, 10, 3.2), 0.1, lambda x, y, z: z > 4)
(mould,), _ = occ.cut(mould, [die], removeTool=False)
occ.synchronize()
path = Path(__file__).with_suffix(".step")
gmsh.write(str(path))
gmsh.finalize()

# Gmsh numbers the parts in the order of their tags, and cannot name them.
names = [name for _, name in sorted({bracket: "bracket", tab: "tab", die: "die", mould: "mould"}.items())]
text = re.sub(
    r"'Open CASCADE STEP translator [\d.]+ \d+\.(\d)'", lambda found: f"'{names[int(found[1]) - 1]}'", path.read_text()
)
path.write_text(text)
