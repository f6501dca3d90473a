"""Repairs to the elements that a file lists. Each takes a listing with one block for each type, and returns one."""

from dataclasses import replace
from itertools import permutations

import numpy as np
from scipy.spatial import KDTree

from feheat.arrays import BoolArray, FloatArray, IntArray
from feheat.errors import InputError, warn
from feheat.mesh.cells import CELL_TYPES, CellType
from feheat.mesh.mapping import determinants, jacobians, normals
from feheat.mesh.mesh import CellBlock, Mesh
from feheat.mesh.quadrature import quadrature
from feheat.mesh.readers.listing import ABSENT, RawMesh, mirrored, positions_by_value
from feheat.mesh.topology import cells_touching, components, node_keys, side_pairs

MERGE_DISTANCE = 1e-5
"""Nodes coincide within this share of the model's size, if that is also under a hundredth of their shortest edge."""

_FLATNESS = 1e-6
_CHUNK = 20_000


def place(point: FloatArray) -> str:
    return f"({', '.join(f'{x + 0.0:.6g}' for x in point)})"


def joined(listing: RawMesh, pieces: list[tuple[CellBlock, IntArray]] | None = None) -> RawMesh:
    """One block for each type, made of these blocks, each given with the present numbers of its elements."""
    starts = listing.starts
    if pieces is None:
        pieces = [(block, np.arange(starts[i], starts[i + 1])) for i, block in enumerate(listing.elements)]
    result = replace(listing, elements=[])
    new_number = np.full(starts[-1], -1)
    for cell in dict.fromkeys(block.type for block, numbers in pieces if len(numbers)):
        nodes, numbers = zip(*((block.nodes, numbers) for block, numbers in pieces if block.type is cell), strict=True)
        new_number[np.concatenate(numbers)] = result.add(cell, np.concatenate(nodes, dtype=np.int32))
    groups = ((name, new_number[members]) for name, members in listing.groups)
    return replace(result, groups=[(name, members[members >= 0]) for name, members in groups])


def used_nodes(listing: RawMesh) -> BoolArray:
    """The nodes of the elements of the highest dimension."""
    used = np.zeros(len(listing.points) + 1, dtype=bool)  # the last entry takes ABSENT
    for block in listing.elements:
        if block.type.dim == listing.dim:
            used[block.nodes] = True
    return used[:-1]


def with_merged_nodes(listing: RawMesh) -> RawMesh:
    used = np.flatnonzero(used_nodes(listing))
    points = listing.points[used]
    reach = MERGE_DISTANCE * np.linalg.norm(np.ptp(points, axis=0))
    first, second = used[KDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")].T
    shortest = _shortest_edges(listing, np.concatenate([first, second]))
    distances = np.linalg.norm(listing.points[first] - listing.points[second], axis=1)
    close = distances <= 0.01 * np.minimum(shortest[first], shortest[second])
    label = components(len(listing.points), first[close], second[close])
    _, kept = np.unique(label, return_index=True)
    new_number = np.append(label, ABSENT)
    return replace(
        listing,
        points=listing.points[kept],
        elements=[CellBlock(block.type, new_number[block.nodes].astype(np.int32)) for block in listing.elements],
        node_sets=[(name, label[nodes]) for name, nodes in listing.node_sets],
    )


def _shortest_edges(listing: RawMesh, nodes: IntArray) -> FloatArray:
    """By node, the shortest edge of any length among its cells; worked out for these nodes only."""
    wanted = np.zeros(len(listing.points) + 1, dtype=bool)
    wanted[nodes] = True
    shortest = np.full(len(wanted), np.inf)
    for cell, all_rows in listing.elements:
        if cell.dim == listing.dim:
            rows = all_rows[wanted[all_rows].any(axis=1)]
            lengths = edge_lengths(listing.points, CellBlock(cell, rows))
            np.minimum.at(shortest, rows, np.where(lengths > 0, lengths, np.inf).min(axis=0)[:, None])
    return shortest


def edge_lengths(points: FloatArray, block: CellBlock) -> FloatArray:
    """Distances between neighbouring corners, as (edges, cells)."""
    edges = (parents for parents in block.type.shape.extra_nodes if len(parents) == 2)
    return np.array([np.linalg.norm(points[block.nodes[:, a]] - points[block.nodes[:, b]], axis=1) for a, b in edges])


def without_collapsed(listing: RawMesh) -> RawMesh:
    """Elements that repeat corners become what they stand for: a wedge written as a hexahedron, for one."""
    pieces, changed = [], False
    for (cell, nodes), start in zip(listing.elements, listing.starts, strict=False):
        corners = np.ascontiguousarray(nodes[:, : cell.corner_count].T)
        pattern = np.zeros(len(nodes), dtype=np.int32)  # an octal digit for each corner: how far back its first use is
        for corner in range(1, cell.corner_count):
            back = np.zeros(len(nodes), dtype=np.int32)
            for earlier in reversed(range(corner)):
                back[corners[earlier] == corners[corner]] = corner - earlier
            pattern |= back << 3 * corner
        for code, rows in positions_by_value(pattern):
            if not code:
                pieces.append((CellBlock(cell, nodes if len(rows) == len(nodes) else nodes[rows]), start + rows))
                continue
            changed = True
            first_use = [corner - (code >> 3 * corner & 7) for corner in range(cell.corner_count)]
            if true_shape := _true_shape(cell, first_use):
                pieces.append((CellBlock(true_shape[0], nodes[rows][:, true_shape[1]]), start + rows))
            elif cell.dim == listing.dim:
                raise _degenerate(listing.points, CellBlock(cell, nodes[rows]), "use a node twice")
    return joined(listing, pieces) if changed else listing


def _true_shape(cell: CellType, first_use: list[int]) -> tuple[CellType, list[int]] | None:
    """The type that has the collapsed cell's faces, and the columns of its nodes."""
    distinct = sorted(set(first_use))
    faces = {frozenset(first_use[corner] for corner in face) for face in cell.shape.faces}
    faces = {face for face in faces if len(face) >= cell.dim}
    node_between = {frozenset(first_use[c] for c in cell.parents[node]): node for node in reversed(range(cell.size))}
    for target in CELL_TYPES.values():
        if (target.dim, target.corner_count, target.order) == (cell.dim, len(distinct), cell.order):
            for corners in permutations(distinct):
                columns = [node_between.get(frozenset(corners[c] for c in parents), -1) for parents in target.parents]
                if -1 not in columns and faces == {frozenset(corners[c] for c in face) for face in target.shape.faces}:
                    return target, columns
    return None


def with_one_order(listing: RawMesh) -> RawMesh:
    """Cells gain the nodes that their neighbours have on shared edges and faces, to keep the field continuous."""
    cells = {index: block for index, block in enumerate(listing.elements) if block.type.dim == listing.dim}
    if all(block.type.order == 1 for block in cells.values()):
        return _with_plain_facets(listing)
    face_nodes = listing.dim == 3 and any(len(p) == 4 for block in cells.values() for p in block.type.parents)
    elements = list(listing.elements)
    for index, (cell, nodes) in cells.items():
        with_edge_nodes = next(t for t in CELL_TYPES.values() if t.shape is cell.shape and t.order == 2)
        target = cell.quadratic if face_nodes else cell if cell.order == 2 else with_edge_nodes
        if target is not cell:
            padding = ((0, 0), (0, target.size - cell.size))
            elements[index] = CellBlock(target, np.pad(nodes, padding, constant_values=ABSENT))
    if not any((elements[index].nodes == ABSENT).any() for index in cells):
        return _with_plain_facets(listing)
    if any(block.type.order == 1 for block in cells.values()):
        warn("The mesh mixes first- and second-order cells. The first-order ones were raised to second order.")
    points = _fill_absent(listing.points, [elements[index] for index in cells])
    return _with_plain_facets(joined(replace(listing, points=points, elements=elements)))


def _with_plain_facets(listing: RawMesh) -> RawMesh:
    """Faces and edges are known by their corners, so those that lack a node can do without the rest."""
    elements = [
        CellBlock(cell.linear, nodes[:, : cell.corner_count])
        if cell.dim < listing.dim and (nodes == ABSENT).any()
        else CellBlock(cell, nodes)
        for cell, nodes in listing.elements
    ]
    return replace(listing, elements=elements)


def _fill_absent(points: FloatArray, blocks: list[CellBlock]) -> FloatArray:
    """Fill in the blocks, edges before faces before centres, and return the points with the new ones."""
    keys_of_nodes = node_keys(len(points))
    for span in (2, 4, 8):
        slots = [(block, node) for block in blocks for node, p in enumerate(block.type.parents) if len(p) == span]
        if not slots:
            continue
        keys = [keys_of_nodes[block.nodes[:, block.type.parents[node]]].sum(axis=1) for block, node in slots]
        distinct, inverse = np.unique(np.concatenate(keys), return_inverse=True)
        shared = np.full(len(distinct), ABSENT)
        np.maximum.at(shared, inverse, np.concatenate([block.nodes[:, node] for block, node in slots]))
        first_new, added = len(points), np.count_nonzero(shared == ABSENT)
        shared[shared == ABSENT] = first_new + np.arange(added)
        points = np.concatenate([points, np.empty((added, points.shape[1]))])
        for (block, node), own in zip(slots, np.split(inverse, np.cumsum([len(k) for k in keys])), strict=False):
            column = block.nodes[:, node]
            np.copyto(column, shared[own], where=column == ABSENT)
            rows = block.nodes[column >= first_new]
            known = [t for t in CELL_TYPES.values() if t.shape is block.type.shape][0 if span == 2 else 1]
            weights = known.values(block.type.reference_nodes[:, [node]])[:, 0]
            points[rows[:, node]] = weights @ points[rows[:, : known.size]]
    return points


def without_duplicates(listing: RawMesh) -> RawMesh:
    """Of the elements on the same corners one stays, and joins the groups of them all."""
    keys_of_nodes = node_keys(len(listing.points))
    starts = listing.starts
    original = np.arange(starts[-1])
    pieces = []
    for (cell, nodes), start in zip(listing.elements, starts, strict=False):
        keys = sum(keys_of_nodes[nodes[:, corner]] for corner in range(cell.corner_count))
        rows = np.arange(len(nodes))
        if not np.diff(np.sort(keys)).all():
            _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
            original[start + rows] = start + first[inverse]
            if cell.dim == listing.dim and not listing.repeats_elements:
                warn(f"{len(nodes) - len(first)} duplicated {cell} cells were removed from the mesh.")
            rows = np.sort(first)
            nodes = nodes[rows]
        pieces.append((CellBlock(cell, nodes), start + rows))
    if sum(len(numbers) for _, numbers in pieces) == starts[-1]:
        return listing
    return joined(replace(listing, groups=[(name, original[members]) for name, members in listing.groups]), pieces)


def flattened(listing: RawMesh) -> RawMesh:
    """Keep as many coordinates as the cells have dimensions."""
    dim, width = listing.dim, listing.points.shape[1]
    if width == dim:
        return listing
    if width < dim:
        raise InputError(f"its cells are {dim}D but its points have {width} coordinates. Export the mesh again.")
    extent = np.ptp(listing.points[used_nodes(listing)], axis=0)
    axes = np.sort(np.argsort(-extent, kind="stable")[:dim])
    if np.delete(extent, axes).max() > _FLATNESS * extent.max():
        raise InputError(
            "it is a surface mesh that does not lie in a coordinate plane, and shells are not supported. Mesh the "
            "volume (in Gmsh, also put it in a physical group), or turn a flat mesh into the xy plane."
            if dim == 2
            else "it holds only lines, which do not lie along a coordinate axis. Mesh the surface or volume "
            "(in Gmsh, also put it in a physical group)."
        )
    if axes[-1] >= dim:
        names = ["xyz"[axis] for axis in axes]
        changes = " and ".join(f"its {old} is used as {new}" for old, new in zip(names, "xy", strict=False))
        warn(f"The mesh lies {'in the {} plane' if dim == 2 else 'along {}'}: {changes}.".format("".join(names)))
    return replace(listing, points=listing.points[:, axes])


def oriented(listing: RawMesh) -> RawMesh:
    """Turn inverted cells the right way out; refuse flat, twisted and overlapping ones."""
    cells = tuple(block for block in listing.elements if block.type.dim == listing.dim)
    points = np.asfortranarray(listing.points)
    turned = []
    for cell, nodes in cells:
        chunks = np.array_split(nodes, len(nodes) // _CHUNK + 1)
        signs = np.concatenate([_signs(points, CellBlock(cell, chunk)) for chunk in chunks])
        if not signs.all():
            raise _degenerate(points, CellBlock(cell, nodes[signs == 0]), "are flat or twisted")
        inverted = signs < 0
        nodes[inverted] = nodes[inverted][:, mirrored(cell)]
        turned.append(inverted)
        # Programs differ in which way round they number plane cells and wedges.
        is_convention = cell.dim == 1 or (inverted.all() and (cell.dim == 2 or cell.shape.name == "wedge"))
        if inverted.any() and listing.is_oriented and not is_convention:
            warn(f"{inverted.sum()} of the {len(nodes)} {cell} cells had inverted node order, which was mended.")
    inverted = np.concatenate(turned)
    if inverted.any() and not inverted.all():
        _refuse_folds(Mesh(points, cells), inverted if inverted.mean() < 0.5 else ~inverted)
    return listing


def _signs(points: FloatArray, block: CellBlock) -> IntArray:
    """1 or -1 for a cell whose Jacobian has that sign at all quadrature points, otherwise 0."""
    cell = block.type
    reference = cell.centre if cell.is_simplex and cell.order == 1 else quadrature(cell, 2 * cell.order + 1).points
    jacobian = jacobians(points, block, reference)
    scale = determinants(jacobian)
    round_off = 1e-12 * np.sqrt((jacobian * jacobian).sum(axis=0)).prod(axis=0)
    return (scale > round_off).all(axis=1).astype(np.int8) - (scale < -round_off).all(axis=1)


def _refuse_folds(mesh: Mesh, suspects: BoolArray) -> None:
    """A cell may be inverted because a node has moved through it. It then lies on top of its neighbours."""
    pairs = side_pairs(mesh, cells_touching(mesh, mesh.nodes_of_cells(np.flatnonzero(suspects))))
    outward = np.zeros((2, mesh.dim, len(pairs)))
    for sides, directions in zip(pairs.T, outward, strict=True):
        directions[:] = side_normals(mesh, sides)
    if len(folded := pairs[(outward[0] * outward[1]).sum(axis=0) > 0, 0]):
        location = place(mesh.points[mesh.nodes_of_sides(folded[:1])].mean(axis=0))
        raise InputError(f"the mesh folds over itself near {location}, so that cells overlap. Mesh that part again.")


def side_normals(mesh: Mesh, sides: IntArray) -> FloatArray:
    """Outward unit normals at the centres, as (dim, sides)."""
    if mesh.dim == 1:
        return np.where(sides % 2, 1.0, -1.0)[None]
    directions = np.empty((mesh.dim, len(sides)))
    for block, rows in mesh.side_blocks(sides):
        directions[:, rows] = normals(jacobians(mesh.points, block, block.type.centre))[..., 0]
    return directions / np.linalg.norm(directions, axis=0)


def _degenerate(points: FloatArray, block: CellBlock, fault: str) -> InputError:
    centres = points[block.nodes[:3, : block.type.corner_count]].mean(axis=1)
    return InputError(
        f"degenerate cells: {len(block.nodes)} of type {block.type} {fault}, "
        f"near {' and '.join(map(place, centres))} in the file's coordinates. Mesh that part again."
    )
