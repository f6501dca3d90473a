"""Carrying a run over to a new mesh: when the old one is spoilt, or when a layer of a 1D body is used up."""

from dataclasses import replace

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.ablation.body import Body
from feheat.analyses.ablation.motion import Motion
from feheat.analyses.ablation.stepper import Instant
from feheat.arrays import FloatArray, IntArray
from feheat.geometry.remeshing import rebuild
from feheat.geometry.skin import nearest_points
from feheat.mesh.locating import Locator, interpolation
from feheat.mesh.mapping import measures
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.numbering import without_unused_nodes
from feheat.model.case import Case
from feheat.physics.domain import Domain, build_domain


def remeshed(now: Instant) -> Instant | None:
    """None if no new mesh can be made."""
    body, old = now.body, _with_boundaries(now)
    volume, first = (sum(measures(own.points, block).sum() for block in own.blocks) for own in (old, body.mesh))
    sizes = body.sizes * (volume / first) ** (1 / old.dim)
    rebuilt = rebuild(old, body.skin, sizes, body.face_nodes, body.case.limits.meshing_time)
    return rebuilt and _carried_over(now, body.case, rebuilt.mesh, rebuilt.parts, sizes)


def without_layer(now: Instant, reached: int) -> Instant:
    """The 1D body without the layer whose side `reached` the face has come to. Its boundaries pass to the next."""
    body, old = now.body, _with_boundaries(now)
    case, skin = body.case, body.skin
    is_kept = skin.parts != skin.parts[reached // SIDES_PER_CELL]
    exposed = skin.partners[np.searchsorted(skin.sides, reached)]
    face = next(side for side in body.receding if not is_kept[side // SIDES_PER_CELL])
    number = np.cumsum(is_kept) - 1
    faces = {}
    for name, sides in old.faces.items():
        cells, local = np.divmod(np.where(sides == face, exposed, sides), SIDES_PER_CELL)
        is_left = is_kept[cells] & (sides != exposed)
        if is_left.any():
            faces[name] = np.sort((number[cells] * SIDES_PER_CELL + local)[is_left])
    regions = {name: number[cells[is_kept[cells]]] for name, cells in old.regions.items() if is_kept[cells].any()}
    block = CellBlock(old.blocks[0].type, old.blocks[0].nodes[is_kept])
    mesh = without_unused_nodes(Mesh(old.points, (block,), regions, faces))

    gone = {name for name, cells in body.domain.regions.items() if not is_kept[cells].any()}

    def without_gone(sections: dict) -> dict:
        kept = {}
        for name, section in sections.items():
            left = tuple(region for region in section.regions or (name,) if region not in gone)
            if left:
                kept[name] = section.model_copy(update={"regions": left}) if section.regions else section
        return kept

    update = {
        "materials": without_gone({name: own for name, own in case.materials.items() if name not in gone}),
        "sources": without_gone(case.sources),
        "probes": without_gone({n: p for n, p in case.probes.items() if p.regions})
        | {n: p for n, p in case.probes.items() if not p.regions},
        "contacts": {
            name: contact
            for name, contact in case.contacts.items()
            if not any(np.isin(own[:2], reached).any() for own in body.domain.contacts[name])
        },
    }
    if case.initial and isinstance(zones := case.initial.temperature, dict):
        left = {name: value for name, value in zones.items() if name not in gone}
        update["initial"] = case.initial.model_copy(update={"temperature": left})  # type: ignore[assignment]
    new = _carried_over(now, case.model_copy(update=update), mesh, skin.parts[is_kept], body.sizes)
    depths = now.depths.max(axis=1, keepdims=True) * (new.areas > 0)
    return replace(new, depths=depths, speeds=0 * depths)


def _group(name: str) -> str:
    return f"boundaries.{name}"


def _with_boundaries(now: Instant) -> Mesh:
    """A `where` chose its faces on the first shape of the body, so boundaries travel as groups."""
    groups = {_group(name): sides for name, sides in now.body.domain.boundaries.items()}
    return replace(now.body.at(now.points), faces={**now.body.mesh.faces, **groups})


def _laid_out(case: Case, mesh: Mesh) -> tuple[Case, Domain]:
    boundaries = {
        name: boundary.model_copy(update={"on": (_group(name),), "where": None})
        for name, boundary in case.boundaries.items()
        if _group(name) in mesh.faces
    }
    case = case.model_copy(update={"boundaries": boundaries})
    domain = build_domain(case, mesh)
    faces = {name: sides for name, sides in mesh.faces.items() if name not in map(_group, boundaries)}
    return case, replace(domain, whole=replace(mesh, faces=faces), mesh=replace(domain.mesh, faces=faces))


def _sampler(mesh: Mesh, points: FloatArray, cells: IntArray | None = None) -> csr_array:
    return interpolation(mesh, Locator(mesh, cells).locate(points))


def _carried_over(now: Instant, case: Case, mesh: Mesh, parts: IntArray, sizes: FloatArray) -> Instant:
    old, whole, cut = now.body, now.body.at(now.points), now.problem.mesh
    case, domain = _laid_out(case, mesh)
    body = Body(case, domain, np.maximum(_sampler(whole, mesh.points) @ sizes, sizes.min()))
    T = np.zeros(domain.mesh.node_count)
    for part in np.unique(parts):  # each on its own, since the temperature may jump between them
        nodes = domain.mesh.nodes_of_cells(np.flatnonzero(parts == part))
        T[nodes] = _sampler(cut, domain.mesh.points[nodes], np.flatnonzero(old.skin.parts == part)) @ now.T
    for name, coating in domain.coatings.items():
        before, jump = old.domain.coatings[name], np.zeros(len(now.T))
        jump[before.inner] = now.T[before.outer] - now.T[before.inner]
        T[coating.outer] = T[coating.inner] + _sampler(cut, domain.mesh.points[coating.inner]) @ jump
    areas = Motion(body, mesh.points).areas
    depths, speeds = np.zeros((2, *areas.shape))
    for row, face in enumerate(body.faces):
        nodes = domain.mesh.nodes_of_sides(face.sides)
        T[nodes] = np.minimum(T[nodes], face.temperature)
        if mesh.dim > 1:
            before_row, corners = [own.name for own in old.faces].index(face.name), np.flatnonzero(areas[row])
            on_face = nearest_points(whole, old.faces[before_row].sides, mesh.points[corners])
            rows = _sampler(whole, on_face) @ old.from_corners
            depths[row, corners], speeds[row, corners] = rows @ now.depths[before_row], rows @ now.speeds[before_row]
    speeds = np.maximum(speeds, 0)
    return replace(now, body=body, points=mesh.points, T=T, depths=depths, speeds=speeds, areas=areas, advance=None)
