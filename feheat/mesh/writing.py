"""Meshes and fields in the forms that other programs read."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO
from xml.sax.saxutils import escape

import numpy as np
from numpy.typing import NDArray

from feheat.arrays import FloatArray, IntArray
from feheat.errors import InputError
from feheat.mesh.building import sorted_set
from feheat.mesh.cells import CELL_TYPES
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.readers import abaqus, msh
from feheat.mesh.readers.arrays import MEMBERSHIP_PREFIX
from feheat.mesh.readers.listing import node_order, positions_by_value

if TYPE_CHECKING:
    import meshio

Arrays = Mapping[str, NDArray[Any]]

# Abaqus has no heat-transfer elements with nodes inside faces, so those nodes are left out.
_ABAQUS_NAMES = {
    "line": ("DC1D2", "DC1D3"),
    "triangle": ("DC2D3", "DC2D6"),
    "quad": ("DC2D4", "DC2D8"),
    "tetra": ("DC3D4", "DC3D10"),
    "hexahedron": ("DC3D8", "DC3D20"),
    "wedge": ("DC3D6", "DC3D15"),
    "pyramid": ("DC3D5", "DC3D13"),
}


def to_meshio(mesh: Mesh, point_data: Arrays | None = None, cell_data: Arrays | None = None) -> "meshio.Mesh":
    """The cells as VTK and ParaView expect them. Each array has a row for every node, or for every cell."""
    return _meshio_mesh(mesh.points, mesh.blocks, point_data or {}, cell_data or {})


def write_mesh(mesh: Mesh, path: Path) -> None:
    """Write the mesh with its regions and faces, in the format that the suffix names."""
    writers = {".msh": _write_gmsh, ".vtu": _write_arrays, ".xdmf": _write_arrays, ".inp": _write_abaqus}
    if path.suffix.lower() not in writers:
        raise InputError(f"Cannot write the mesh {path}: give it one of the endings {', '.join(writers)}.")
    try:
        writers[path.suffix.lower()](mesh, path)
    except OSError as error:
        raise InputError(f"Cannot write the mesh {path}: {error.strerror or error}. Choose another place.") from error


def complete_meshio() -> ModuleType:
    """meshio, with the cell types that version 5.3 can write but not hold."""
    import meshio

    for name in ("wedge15", "pyramid13"):
        meshio._mesh.topological_dimension.setdefault(name, 3)
    return meshio


def _in_3d(points: FloatArray) -> FloatArray:
    return np.pad(points, ((0, 0), (0, 3 - points.shape[1])))


def _meshio_mesh(points: FloatArray, blocks: Iterable[CellBlock], point_data: Arrays, cell_data: Arrays) -> Any:
    cells = []
    for cell, nodes in blocks:
        if cell.name == "pyramid14":  # VTK has none: the base loses its centre
            cell, nodes = CELL_TYPES["pyramid13"], nodes[:, :13]
        cells.append((cell.name, nodes))
    stops = np.cumsum([len(nodes) for _, nodes in cells])[:-1]
    by_block = {name: np.split(np.asarray(values), stops) for name, values in cell_data.items()}
    return complete_meshio().Mesh(_in_3d(points), cells, point_data=dict(point_data), cell_data=by_block)


class _Elements(NamedTuple):
    """Cells or faces of one type, with the rows that belong to each group."""

    block: CellBlock
    groups: dict[str, IntArray]


def _elements(mesh: Mesh) -> Iterator[_Elements]:
    """The cells, then the faces that are in some group."""
    sides = sorted_set(np.concatenate([np.empty(0, dtype=np.int64), *mesh.faces.values()]))
    faces = ((block, sides[rows]) for block, rows in mesh.side_blocks(sides))
    for blocks, groups in ((mesh.cell_blocks(), mesh.regions), (faces, mesh.faces)):
        for block, numbers in blocks:
            rows = {}
            for name, members in groups.items():
                at = np.searchsorted(numbers, members).clip(max=len(numbers) - 1)
                rows[name] = at[numbers[at] == members]
            yield _Elements(block, rows)


def _write_arrays(mesh: Mesh, path: Path) -> None:
    elements = list(_elements(mesh))
    starts = np.cumsum([0, *(len(own.block.nodes) for own in elements)])
    arrays = {MEMBERSHIP_PREFIX + name: np.zeros(starts[-1], dtype=np.uint8) for name in (*mesh.regions, *mesh.faces)}
    for own, start in zip(elements, starts, strict=False):
        for name, rows in own.groups.items():
            arrays[MEMBERSHIP_PREFIX + name][start + rows] = 1
    file_format = path.suffix.lower()[1:]
    if file_format == "vtu":  # meshio writes names as they come, in the platform's encoding
        arrays = {
            escape(n, {'"': "&quot;"}).encode("ascii", "xmlcharrefreplace").decode(): a for n, a in arrays.items()
        }
    _meshio_mesh(mesh.points, (own.block for own in elements), {}, arrays).write(path, file_format)


def _write_table(file: TextIO, row_format: str, table: NDArray[Any]) -> None:
    for chunk in np.array_split(table, len(table) // 10_000 + 1):
        file.write((row_format + "\n") * len(chunk) % tuple(chunk.ravel().tolist()))


def _write_gmsh(mesh: Mesh, path: Path) -> None:
    """Version 4.1, as text. Elements of one type that are in the same groups form an entity."""
    named = [*((mesh.dim, name) for name in mesh.regions), *((mesh.dim - 1, name) for name in mesh.faces)]
    tags = {group: tag for tag, group in enumerate(named, 1)}
    entities: list[tuple[CellBlock, list[int]]] = []
    for (cell, nodes), groups in _elements(mesh):
        kind = np.zeros(len(nodes), dtype=np.int64)
        tags_of_kind: list[list[int]] = [[]]
        for name, rows in groups.items():
            for old, own in positions_by_value(kind[rows]):
                kind[rows[own]] = len(tags_of_kind)
                tags_of_kind.append([*tags_of_kind[old], tags[cell.dim, name]])
        entities += [(CellBlock(cell, nodes[rows]), tags_of_kind[own]) for own, rows in positions_by_value(kind)]

    points, count = _in_3d(mesh.points), sum(len(block.nodes) for block, _ in entities)
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write(f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$PhysicalNames\n{len(tags)}\n")
        file.writelines(f'{dim} {tag} "{name}"\n' for (dim, name), tag in tags.items())
        dims = [block.type.dim for block, _ in entities]
        print("$EndPhysicalNames\n$Entities\n" + " ".join(str(dims.count(dim)) for dim in range(4)), file=file)
        for index in np.argsort(dims, kind="stable"):
            block, physical = entities[index]
            own = points[block.nodes.ravel()]
            box = [*own.min(axis=0), *own.max(axis=0)] if dims[index] else own[0]
            print(index + 1, *box, len(physical), *physical, *([0] if dims[index] else []), file=file)
        file.write(f"$EndEntities\n$Nodes\n1 {len(points)} 1 {len(points)}\n{mesh.dim} 1 0 {len(points)}\n")
        _write_table(file, "%d", np.arange(1, len(points) + 1))
        _write_table(file, "%r %r %r", points)
        file.write(f"$EndNodes\n$Elements\n{len(entities)} {count} 1 {count}\n")
        type_numbers, start = {cell: number for number, cell in msh.TYPES.items()}, 0
        for entity, ((cell, nodes), _) in enumerate(entities, 1):
            print(cell.dim, entity, type_numbers[cell], len(nodes), file=file)
            columns = np.argsort(node_order(cell, msh.LAYOUTS.get(cell.shape.name, "")))
            table = np.column_stack([start + np.arange(len(nodes)), nodes[:, columns]]) + 1
            _write_table(file, " ".join(["%d"] * table.shape[1]), table)
            start += len(nodes)
        file.write("$EndElements\n")


def _write_abaqus(mesh: Mesh, path: Path) -> None:
    names = [_ABAQUS_NAMES[block.type.shape.name][mesh.order - 1] for block in mesh.blocks]
    tables = []
    for name, block in zip(names, mesh.blocks, strict=True):
        cell = abaqus.cell_type_of(name)
        tables.append(block.nodes[:, np.argsort(node_order(cell, abaqus.LAYOUTS.get(cell.shape.name, "")))])
    used = sorted_set(np.concatenate([table.ravel() for table in tables]))
    with path.open("w", encoding="utf-8", newline="\n") as file:
        file.write("*HEADING\nfeheat mesh, in metres\n*NODE\n")
        # CalculiX reads 20 characters of a number.
        _write_table(file, "%d" + ", %.13e" * mesh.dim, np.column_stack([used + 1, mesh.points[used]]))
        for name, table, start in zip(names, tables, mesh.block_starts, strict=False):
            file.write(f"*ELEMENT, TYPE={name}\n")
            row_format = "%d" + "".join(",\n%d" if column == 15 else ", %d" for column in range(table.shape[1]))
            _write_table(file, row_format, np.column_stack([start + np.arange(len(table)), table]) + 1)
        for name, cells in mesh.regions.items():
            file.write(f"*ELSET, ELSET={_quoted(name)}\n")
            _write_table(file, "%d,", cells + 1)
        for name, sides in mesh.faces.items():
            file.write(f"*SURFACE, NAME={_quoted(name)}, TYPE=ELEMENT\n")
            cells, local = np.divmod(sides, SIDES_PER_CELL)
            for index, own in positions_by_value(np.searchsorted(mesh.block_starts, cells, side="right") - 1):
                shape = mesh.blocks[index].type.shape
                theirs = [sorted(map(int, face)) for face in abaqus.FACES[shape.name].split()]
                labels = np.array([theirs.index(sorted(face)) + 1 for face in shape.faces])
                _write_table(file, "%d, S%d", np.column_stack([cells[own] + 1, labels[local[own]]]))


def _quoted(name: str) -> str:
    return name if name.replace("_", "").isalnum() else f'"{name}"'
