"""Medit text files, as Mmg, FreeFEM, TetGen and Gmsh write them."""

import re
from pathlib import Path

import numpy as np

from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.readers.listing import RawMesh, positions_by_value, unsupported
from feheat.mesh.readers.scanning import integers, read_text, reals

_TYPES = {
    **{"edges": "line", "triangles": "triangle", "quadrilaterals": "quad", "tetrahedra": "tetra"},
    **{"hexahedra": "hexahedron", "hexaedra": "hexahedron", "prisms": "wedge", "pentahedra": "wedge"},
    **{"pyramids": "pyramid", "edgesp2": "line3", "trianglesp2": "triangle6", "quadrilateralsq2": "quad9"},
    "tetrahedrap2": "tetra10",
}
_KEYWORD = re.compile(rb"\n[ \t]*([A-Za-z]\w+)")


def read(path: Path) -> RawMesh:
    text = read_text(path)
    if text.startswith(b"MFEM"):
        raise InputError("it is in MFEM's format, which is not supported. Save it as .vtk or .msh.")
    pieces = _KEYWORD.split(b"\n" + re.sub(rb"#.*", b"", text))
    sections = {keyword.decode().lower(): body for keyword, body in zip(pieces[1::2], pieces[2::2], strict=True)}
    if "vertices" not in sections:
        raise ValueError("it has no Vertices, so it is not in Medit's format")
    values = reals(sections["vertices"])
    listing = RawMesh(values[1:].reshape(int(values[0]), int(sections["dimension"]) + 1)[:, :-1])
    references = []
    for keyword, body in sections.items():
        if keyword in _TYPES:
            cell, numbers = CELL_TYPES[_TYPES[keyword]], integers(body)
            table = numbers[1:].reshape(numbers[0], cell.size + 1)
            references.append((cell.dim, listing.add(cell, table[:, :-1] - 1), table[:, -1]))
        elif re.fullmatch(r"(edges|triangles|quadrilaterals|tetrahedra|hexahedra|prisms|pyramids)[pq]\d", keyword):
            raise unsupported(keyword)
    if "end" not in sections and not pieces[-1].endswith(b"\n"):  # FreeFEM and others leave out the End
        raise ValueError("it has no End")
    marked_dims = {dim for dim, _, ids in references if np.any(ids)}
    for dim, members, ids in references:
        if dim in marked_dims:
            listing.groups += [(str(value), members[own]) for value, own in positions_by_value(ids)]
    return listing
