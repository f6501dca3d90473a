"""Faces that a `where` cuts through. Each counts whole or not at all, and its halves may well make the same mistake."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from feheat.analyses.accuracy.trial import held_warnings
from feheat.arrays import BoolArray, IntArray
from feheat.mesh.mapping import side_centres, side_measures
from feheat.mesh.mesh import SIDES_PER_CELL, Mesh
from feheat.model.case import Case
from feheat.model.values import Selector
from feheat.physics.groups import cells_of_materials, sides_named, wrong_shares
from feheat.physics.pairing import contact_pairings


class Misfit(NamedTuple):
    share: float
    """Of each selection's area that is on the wrong side, summed over the selections."""
    cells: BoolArray
    """Those with such a face."""


def misfit(case: Case, mesh: Mesh) -> Misfit:
    share, cells = 0.0, np.zeros(mesh.cell_count, dtype=bool)
    for key, where, sides in _selections(case, mesh) if mesh.dim > 1 else ():
        chosen = where(side_centres(mesh, sides), mesh.diameter, key)
        wrong, areas = wrong_shares(mesh, sides, where, chosen, key), side_measures(mesh, sides)
        if np.median(wrong[chosen]) > 0.6:  # the equation of a curve holds only at the centres of the faces on it
            continue
        share += float(wrong @ areas / areas[chosen].sum())
        cells[sides[wrong > 0] // SIDES_PER_CELL] = True
    return Misfit(share, cells)


def _selections(case: Case, mesh: Mesh) -> Iterator[tuple[str, Selector, IntArray]]:
    """Each `where`, with the sides that it chooses among."""
    for name, boundary in case.boundaries.items():
        if boundary.where is not None:
            key = f"boundaries.{name}"
            yield key, boundary.where, sides_named(mesh, boundary.on or ("*",), None, key)
    for name, contact in case.contacts.items():
        if contact.where is not None:
            key, regions = f"contacts.{name}", {**cells_of_materials(mesh, case.materials), **mesh.regions}
            whole, zones = contact.model_copy(update={"where": None}), np.zeros(mesh.cell_count, dtype=np.int16)
            with held_warnings():
                pairings, _ = contact_pairings(mesh, regions, zones, whole, key)
            yield key, contact.where, np.concatenate([own.first for own in pairings])
