"""Carrying a run over to a new mesh: when the old one is spoilt, or when a layer of a 1D body is used up."""

import json
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from feheat.analyses.ablation.body import AblatingBody, problem_at
from feheat.analyses.ablation.motion import MeshMotion
from feheat.arrays import FloatArray, IntArray
from feheat.geometry.remeshing import rebuild
from feheat.geometry.skin import nearest_points
from feheat.mesh.cells import cell_type
from feheat.mesh.locating import Locator, interpolation
from feheat.mesh.mapping import measures
from feheat.mesh.mesh import SIDES_PER_CELL, CellBlock, Mesh
from feheat.mesh.numbering import without_unused_nodes
from feheat.model.case import Case
from feheat.physics.domain import Domain, build_domain
from feheat.solvers.state import SolutionState


def remeshed(state: SolutionState) -> SolutionState | None:
    """None if no new mesh can be made."""
    body, old = state.mesh, _with_boundaries(state.mesh, state.auxiliary["points"])
    volume, first = (sum(measures(own.points, block).sum() for block in own.blocks) for own in (old, body.mesh))
    sizes = body.sizes * (volume / first) ** (1 / old.dim)
    rebuilt = rebuild(old, body.skin, sizes, body.face_nodes, body.case.limits.meshing_time)
    return rebuilt and _carried_over(state, body.case, rebuilt.mesh, rebuilt.parts, sizes)


def without_layer(state: SolutionState, reached: int) -> SolutionState:
    """The 1D body without the layer whose side `reached` the face has come to. Its boundaries pass to the next."""
    body, old = state.mesh, _with_boundaries(state.mesh, state.auxiliary["points"])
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

    contacts = {
        name for name, pairs in body.domain.contacts.items() if any(np.isin(pair[:2], reached).any() for pair in pairs)
    }
    new = _carried_over(state, _without(case, gone, contacts), mesh, skin.parts[is_kept], body.sizes)
    depths = state.auxiliary["depths"].max(axis=1, keepdims=True) * (new.auxiliary["areas"] > 0)
    return replace(new, auxiliary={**new.auxiliary, "depths": depths})


def _without(case: Case, regions: set[str], contacts: set[str]) -> Case:
    """Return the case without these regions and contacts, and without what lies in those regions alone."""

    def narrowed(sections: dict) -> dict:
        kept = {}
        for name, section in sections.items():
            if left := tuple(region for region in section.regions or (name,) if region not in regions):
                kept[name] = section.model_copy(update={"regions": left}) if section.regions else section
        return kept

    update = {
        "materials": narrowed({name: material for name, material in case.materials.items() if name not in regions}),
        "sources": narrowed(case.sources),
        "probes": narrowed({n: p for n, p in case.probes.items() if p.regions})
        | {n: p for n, p in case.probes.items() if not p.regions},
        "contacts": {name: contact for name, contact in case.contacts.items() if name not in contacts},
    }
    if case.initial and isinstance(zones := case.initial.temperature, dict):
        left = {name: value for name, value in zones.items() if name not in regions}
        update["initial"] = case.initial.model_copy(update={"temperature": left})  # type: ignore[assignment]
    return case.model_copy(update=update)


class BodyCodec:
    """It writes a body into a checkpoint, and builds it again from the first body's case."""

    def __init__(self, first: AblatingBody) -> None:
        self._first = first

    def pack(self, body: AblatingBody) -> dict[str, Any]:
        if body is self._first:
            return {}
        mesh, first = _with_boundaries(body, body.mesh.points), self._first
        gone = [
            first.domain.regions.keys() - body.domain.regions.keys(),
            first.case.contacts.keys() - body.case.contacts.keys(),
        ]
        arrays = {"points": mesh.points, "sizes": body.sizes, "gone": json.dumps([sorted(names) for names in gone])}
        tables = {
            "cells": {repr(block.type): block.nodes for block in mesh.blocks},
            "regions": mesh.regions,
            "faces": mesh.faces,
        }
        return arrays | {f"{table} {name}": value for table, named in tables.items() for name, value in named.items()}

    def unpack(self, arrays: dict[str, Any]) -> AblatingBody:
        if not arrays:
            return self._first
        cells, regions, faces = (
            {key.partition(" ")[2]: value for key, value in arrays.items() if key.startswith(table)}
            for table in ("cells ", "regions ", "faces ")
        )
        blocks = tuple(CellBlock(cell_type(name), nodes) for name, nodes in cells.items())
        case = _without(self._first.case, *map(set, json.loads(arrays["gone"].item())))
        return AblatingBody(*_laid_out(case, Mesh(arrays["points"], blocks, regions, faces)), arrays["sizes"])


def on_body(state: SolutionState, body: AblatingBody) -> SolutionState:
    """Return the state on a new body, whose faces have not yet moved."""
    areas = MeshMotion(body, body.mesh.points).areas
    shape = {name: np.zeros_like(areas) for name in ("depths", "speeds")}
    return replace(
        state,
        mesh=body,
        auxiliary={**state.auxiliary, **shape, "points": body.mesh.points, "areas": areas},
        previous=(),
    )


def _group(name: str) -> str:
    return f"boundaries.{name}"


def _with_boundaries(body: AblatingBody, points: FloatArray) -> Mesh:
    """A `where` chose its faces on the first shape of the body, so boundaries travel as groups."""
    groups = {_group(name): sides for name, sides in body.domain.boundaries.items()}
    return replace(body.at(points), faces={**body.mesh.faces, **groups})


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


def _carried_over(state: SolutionState, case: Case, mesh: Mesh, parts: IntArray, sizes: FloatArray) -> SolutionState:
    old, whole, cut = state.mesh, state.mesh.at(state.auxiliary["points"]), problem_at(state).mesh
    case, domain = _laid_out(case, mesh)
    body = AblatingBody(case, domain, np.maximum(_sampler(whole, mesh.points) @ sizes, sizes.min()))
    T = np.zeros(domain.dofs.size)
    for part in np.unique(parts):  # each on its own, since the temperature may jump between them
        nodes = domain.mesh.nodes_of_cells(np.flatnonzero(parts == part))
        T[nodes] = (
            _sampler(cut, domain.mesh.points[nodes], np.flatnonzero(old.skin.parts == part)) @ state.u[: cut.node_count]
        )
    for name in list(domain.dofs.blocks)[1:]:  # each further block keeps its difference from the solid
        before, after, jump = old.domain.dofs[name], domain.dofs[name], np.zeros(cut.node_count)
        under, nodes = old.domain.dofs.nodes[before], domain.dofs.nodes[after]
        if domain.dofs.blocks[name].nodes is None:
            T[after] = state.u[before]
        else:
            jump[under] = state.u[before] - state.u[under]
            T[after] = T[nodes] + _sampler(cut, domain.mesh.points[nodes]) @ jump
    new = on_body(replace(state, u=T), body)
    depths, speeds, areas = (new.auxiliary[name] for name in ("depths", "speeds", "areas"))
    for row, face in enumerate(body.faces):
        nodes = domain.mesh.nodes_of_sides(face.sides)
        T[nodes] = np.minimum(T[nodes], face.temperature)
        if mesh.dim > 1:
            before_row, corners = [own.name for own in old.faces].index(face.name), np.flatnonzero(areas[row])
            on_face = nearest_points(whole, old.faces[before_row].sides, mesh.points[corners])
            rows = _sampler(whole, on_face) @ old.from_corners
            depths[row, corners], speeds[row, corners] = (
                rows @ state.auxiliary["depths"][before_row],
                rows @ state.auxiliary["speeds"][before_row],
            )
    np.maximum(speeds, 0, out=speeds)
    history = {"peclet": state.history["peclet"], "deepening": speeds, "longest step": state.history["last step"] / 5}
    if state.error is None:
        return replace(new, history=history)
    # The error in time passes on as its typical size.
    error = np.full(len(T), np.sqrt(np.mean(state.error**2)))
    return replace(new, history=history | {"inherited": error / 2}, error=error)
