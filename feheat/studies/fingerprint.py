"""Digests that tell whether two cases, or two parts of cases, are the same."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from feheat.geometry.meshing import has_first_mesh
from feheat.geometry.scales import scales_of
from feheat.geometry.subdivision import JUMPS
from feheat.mesh.cells import CellType
from feheat.model.case import Case, with_all_stages
from feheat.model.formula import Operation
from feheat.model.section import Section


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for leaf in leaves(parts):
        is_array = isinstance(leaf, np.ndarray)
        hashed.update(leaf.tobytes() if is_array else leaf if isinstance(leaf, bytes) else repr(leaf).encode())
        hashed.update(b"\0")
    return hashed.hexdigest()[:32]


def leaves(part: Any) -> Iterator[Any]:
    """All that a nested structure holds, with its keys and lengths."""
    if isinstance(part, CellType):
        yield str(part)
    elif isinstance(part, Section):
        yield from leaves(dict(part))
    elif is_dataclass(part):
        yield from leaves([getattr(part, field.name) for field in fields(part)])
    elif isinstance(part, Mapping | list | tuple):
        yield len(part)
        for entry in part.items() if isinstance(part, Mapping) else part:
            yield from leaves(entry)
    else:
        yield part


def shape_key(case: Case) -> str:
    """Of a resolved case. Parameters cannot change which files it names."""
    return digest({key: value for key, value in case.geometry if key not in ("file", "thickness")})


def mesh_key(case: Case, *, with_magnitudes: bool = True) -> str:
    """Variants with one key have one mesh. The magnitudes are the times, diffusivities and decay lengths."""
    gaps = [contact.gap for contact in case.contacts.values()]
    case = with_all_stages(case)
    features = None
    if has_first_mesh(case):
        scales = scales_of(case)
        features = (
            scales if with_magnitudes else (scales.values, scales.paths),
            selection_key(case),
            case.analysis.count,
        )
    return digest(shape_key(case), case.mesh.size, case.mesh.refine, case.faces, gaps, features)


def shares_mesh(case: Case, nominal: Case) -> bool:
    """Whether the nominal case's first mesh will do for this variant, whose results then change smoothly."""
    if not has_first_mesh(case) or len({mesh_key(each, with_magnitudes=False) for each in (case, nominal)}) > 1:
        return False

    def is_near(first: Any, second: Any) -> bool:
        if not isinstance(first, float | np.ndarray) or np.shape(first) != np.shape(second):
            return digest(first) == digest(second)
        gap, least = np.abs(np.subtract(first, second)), np.minimum(np.abs(first), np.abs(second))
        return bool(np.all((first == second) | (gap <= 1.01 * least)))

    first, second = (list(leaves(scales_of(each))) for each in (case, nominal))
    with np.errstate(invalid="ignore"):
        return len(first) == len(second) and all(map(is_near, first, second))


def jump_key(case: Case) -> str:
    """Of the places at which loads and properties jump, where the mesh follows them."""
    values = scales_of(case).values if has_first_mesh(case) else ()
    parts = (part for value in values if not value.is_selection for part in value.formula.walk())
    jumps = (part for part in parts if isinstance(part, Operation) and part.name in JUMPS)
    return digest([part for part in jumps if "t" not in part.variables])


def selection_key(case: Case) -> str:
    """Of the conditions that pick faces."""
    parts = (*case.boundaries.values(), *case.contacts.values(), *(case.stress.supports if case.stress else ()))
    return digest([part.where for part in parts])  # type: ignore[attr-defined]


def domain_key(case: Case) -> str:
    """Variants with one key have one layout."""
    return digest(mesh_key(case), arrangement_key(case))


def arrangement_key(case: Case) -> str:
    """Variants with one key lay a given mesh out alike."""
    no_flux = [boundary.flux is not None and boundary.flux.constant == 0 for boundary in case.boundaries.values()]
    return digest(
        selection_key(case),
        case.geometry.thickness,
        case.geometry.symmetry and no_flux,
        [contact.gap for contact in case.contacts.values()],
        [pair.angle for pair in case.periodic.values()],
    )
