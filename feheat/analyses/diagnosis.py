"""The likely cause of a solve that fails, in the terms of the case."""

import numpy as np

from feheat.arrays import FloatArray
from feheat.errors import OutOfRange
from feheat.linalg.sparse import diagonal
from feheat.model.case import Case, values_in
from feheat.model.formula import COMPARISONS, Formula, Function, Lookup, Operation
from feheat.physics.groups import place
from feheat.physics.problem import Problem
from feheat.solvers.newton import NotConverged

_JUMPING = {*COMPARISONS, "sign", "floor", "ceil", "mod"}


def where(problem: Problem, failure: BaseException | None) -> str:
    unknown = failure.unknown if isinstance(failure, NotConverged) else None
    if unknown is not None and (block := problem.dofs.block_of(unknown)).nodes is None:
        return f" in {block.name}"
    return "" if unknown is None else f" near {place(problem.points[unknown])}"


def has_feedback(problem: Problem, T: FloatArray, t: float) -> bool:
    """Tell whether some heat that enters the model grows with the temperature, in this state."""
    if any(term.may_run_away for term in problem.terms):
        return True
    try:
        tangents = [term.tangent(T, t) for term in problem.terms if term.flow_key and term.symmetric]
    except OutOfRange:
        return False
    return any(matrix is not None and (diagonal(matrix) < 0).any() for matrix in tangents)


def _may_jump(part: Formula) -> bool:
    if isinstance(part, Lookup):
        return part.stepped or not np.diff(part.knots).all()
    return isinstance(part, Function) or (isinstance(part, Operation) and part.name in _JUMPING)


def switches(case: Case) -> list[str]:
    """Return the keys of the loads and coefficients that may jump at some temperature."""
    values = values_in((case.boundaries, case.contacts, case.sources, case.surroundings))
    keys = (value.key for value in values if any("T" in p.variables and _may_jump(p) for p in value.formula.walk()))
    return list(dict.fromkeys(keys))


def likely_cause(problem: Problem, T: FloatArray, t: float, runaway: str) -> str:
    """Return the sentences that follow a failure near this state. `runaway` is what to say of thermal runaway."""
    if keys := switches(problem.case):
        return (
            f"{' and '.join(keys)} may switch at a temperature. A switch that drives the temperature back across it "
            "has no solution there. Spread it over a small range, as in min(1, max(0, (50 - T) / 0.1))."
        )
    if has_feedback(problem, T, t):
        return runaway
    return "Look for a property that is not valid at those temperatures, or that changes very steeply with them."
