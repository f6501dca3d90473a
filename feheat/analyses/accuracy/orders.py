"""The element order that a run reports, and the other order against which it is checked."""

from feheat.geometry.meshing import has_geometry
from feheat.mesh.mesh import Mesh
from feheat.model.case import Case
from feheat.physics.declarations import Trait
from feheat.physics.registry import features_of

_CUBIC_CHECK_UP_TO = {1: 1_000_000, 2: 150_000, 3: 50_000}
"""The unknowns up to which a steady quadratic solve is checked by a cubic one. Beyond them, a linear one serves."""
_SHARE_WITH_TIME = 0.4
FRONTS = Trait.LATENT_HEAT | Trait.DELAYED | Trait.MOVING_MESH
"""A front is not smooth, so a higher order gains little on it."""


def has_own_mesh(case: Case) -> bool:
    """Whether the user has given the mesh, as a size or as a file."""
    return not has_geometry(case) or case.mesh.size is not None


def with_order(case: Case, order: int) -> Case:
    return case.model_copy(update={"mesh": case.mesh.model_copy(update={"order": order})})


def with_default_order(case: Case) -> Case:
    """Give cubic elements to a case that leaves both its mesh and its order open, unless they would not serve it."""
    if has_own_mesh(case) or "order" in case.mesh.model_fields_set or case.analysis.lumped:
        return case
    return case if features_of(case).having(FRONTS | Trait.EXPLICIT) else with_order(case, 3)


def check_order(case: Case, mesh: Mesh) -> int:
    """A higher order gives the sharper estimate, and a lower one the cheaper."""
    order, features = case.mesh.order, features_of(case)
    if order != 2:
        return 2
    if any(features.excluding(Trait.CUBIC)):
        return 1
    limit = _CUBIC_CHECK_UP_TO[mesh.dim] * (1 if features.having(Trait.STEADY) else _SHARE_WITH_TIME)
    limit /= mesh.dim if case.stress else 1
    is_cheap = mesh.node_count * 1.5**mesh.dim <= limit and not (features.having(FRONTS) and mesh.dim > 1)
    return 3 if case.requests_accuracy or is_cheap else 1
