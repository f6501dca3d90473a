"""Forms that a script gives in scikit-fem's terms. They act like any other term, and count in the energy balance."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
import skfem
from scipy.sparse import csr_array
from skfem.assembly.form.form import FormExtraParams

from feheat.errors import InputError
from feheat.fem.traces import traces
from feheat.model.case import Case
from feheat.model.conditions import Form
from feheat.model.values import Value
from feheat.physics.declarations import Feature, PhysicsModule, Trait
from feheat.physics.term import AffineTerm, HeatFlowKey, Load, Term
from feheat.quantities import Quantity, QuantityKind

if TYPE_CHECKING:
    from feheat.physics.problem import Problem


class UserForms(PhysicsModule):
    def features(self, case: Case) -> Iterator[Feature]:
        return (Feature(("terms", name), Trait.SUPPLY | Trait.UNBOUNDED) for name in case.terms)

    def outputs(self, problem: "Problem") -> Iterator[Quantity]:
        for name in problem.case.terms:
            yield Quantity(("terms", name, "heat_flow"), f"Heat from the term {name}", QuantityKind.POWER)

    def terms(self, problem: "Problem") -> Iterator[Term]:
        for name, given in problem.case.terms.items():
            key, flow_key = f"terms.{name}", HeatFlowKey("terms", name, "heat_flow")
            parts = [_assembled(given.form, *part, key) for part in _bases(problem, given, key)]
            total = sum(parts[1:], parts[0])
            if isinstance(given.form, skfem.LinearForm):
                yield AffineTerm(None, [Load(total, Value.of(1))], flow_key)
            else:
                yield _Conductance(csr_array(total), flow_key)


class _Conductance(AffineTerm):
    def __init__(self, matrix: csr_array, flow_key: HeatFlowKey) -> None:
        super().__init__(matrix, (), flow_key)
        self.symmetric = bool(abs(matrix - matrix.T).max() <= 1e-12 * abs(matrix).max())

    def grounded_dofs(self, T: np.ndarray, t: float) -> np.ndarray:
        """A form of gradients alone does not set the level of the temperature."""
        assert self.matrix is not None
        return np.flatnonzero(np.abs(self.matrix.sum(axis=1)) > 1e-10 * abs(self.matrix).sum(axis=1))


def _bases(problem: "Problem", given: Form, key: str) -> Iterator[tuple[skfem.CellBasis, dict[str, Any]]]:
    """Each basis with the further entries of the form's `w`."""
    domain = problem.domain
    if given.on is None:
        yield from ((basis.scikit_fem, {}) for basis in problem.cell_bases(domain.cells(given.regions or ("*",), key)))
        return
    sides = domain.sides(given.on, None, key)
    if domain.outside_nodes(sides).max() >= domain.mesh.node_count:
        raise InputError(f"{key} lies on faces that have a layer. Mesh the layer as a region, or choose other faces.")
    for trace in traces(problem.space, sides):
        basis = trace.cells.scikit_fem
        basis.dx = trace.faces.dx
        yield basis, {"n": skfem.DiscreteField(trace.normals)}


def _assembled(form: Any, basis: skfem.CellBasis, extra: dict[str, Any], key: str) -> Any:
    functions = "(v, w)" if isinstance(form, skfem.LinearForm) else "(u, v, w)"
    try:
        is_linear = _is_linear(form, basis, extra)
        total = form.assemble(basis, **extra) if is_linear else None
    except Exception as error:
        raise InputError(
            f"{key}: the {type(form).__name__} failed with {error!r}. It must be a function of {functions} that gives "
            "one number at each point, and w holds only x, h and, on faces, n."
        ) from error
    if total is None:
        raise InputError(
            f"{key}: the {type(form).__name__} is not real and linear in each of its functions {functions[:-4]}). "
            "Give a load as a LinearForm of its own, and a nonlinear law as a flux or a power_density in T."
        )
    if not np.isfinite(total if isinstance(total, np.ndarray) else total.data).all():
        raise InputError(f"{key}: the form is not finite everywhere. Look for a division by zero.")
    return total


def _is_linear(form: Any, basis: skfem.CellBasis, extra: dict[str, Any]) -> bool:
    """Whether scaling each function scales the integrand alike. scikit-fem would assemble any other in silence."""
    w = FormExtraParams(basis.default_parameters() | extra)
    field = basis.interpolate(np.random.default_rng(0).random(basis.N))
    scaled = skfem.DiscreteField(-2 * np.asarray(field), -2 * field.grad)
    count = 1 if isinstance(form, skfem.LinearForm) else 2
    plain = np.asarray(form.form(*[field] * count, w))
    if plain.ndim > 2:
        raise ValueError("it gives a vector or a tensor")
    others = (form.form(*(scaled if i == index else field for i in range(count)), w) for index in range(count))
    slack = 1e-9 * np.abs(np.nan_to_num(plain)).max()
    return not np.iscomplexobj(plain) and all(np.allclose(other, -2 * plain, 0, slack, True) for other in others)
