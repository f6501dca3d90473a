"""Legacy VTK and VTU, through meshio."""

import io
import re
from contextlib import redirect_stderr
from pathlib import Path
from types import ModuleType

from feheat.errors import InputError
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.readers.listing import Listing, unsupported
from feheat.mesh.readers.objects import from_meshio


def complete_meshio() -> ModuleType:
    """meshio, with the cell types that version 5.3 names but cannot hold, and VTK's box-shaped cells."""
    import meshio

    sizes = {cell.name: (cell.dim, cell.size) for cell in CELL_TYPES.values()} | {"pixel": (2, 4), "voxel": (3, 8)}
    for name, (dim, size) in sizes.items():
        meshio._mesh.topological_dimension.setdefault(name, dim)
        meshio._common.num_nodes_per_cell.setdefault(name, size)
    meshio._vtk_common.vtk_to_meshio_type.setdefault(11, "voxel")
    return meshio


def read(path: Path) -> Listing:
    meshio = complete_meshio()
    is_xml = path.suffix.lower() == ".vtu"
    if is_xml and len(re.findall(rb"<Piece\s", path.read_bytes())) > 1:
        raise InputError("it has several pieces. Join them with ParaView's Merge Blocks filter and save it again.")
    # `meshio.read` exits the process on an error, and a reader only prints that it has dropped cells.
    with redirect_stderr(io.StringIO()) as complaints:
        mesh = (meshio.vtu if is_xml else meshio.vtk).read(str(path))
    if dropped := re.search(r"cannot\s+handle\s+\(type\s+(\d+)", complaints.getvalue()):
        raise unsupported(f"{dropped[1]} (in VTK's numbering)")
    return from_meshio(mesh)
