"""The steady state."""

import numpy as np

from feheat.analyses.diagnosis import has_feedback, likely_cause, where
from feheat.analyses.settling import settled
from feheat.arrays import FloatArray
from feheat.errors import ConvergenceError, InputError
from feheat.linalg.solvers import TOLERANCE
from feheat.linalg.sparse import connected_labels, diagonal
from feheat.physics.declarations import Trait
from feheat.physics.groups import place
from feheat.physics.imposed import imposed_range, nodal_initial, with_block_starts
from feheat.physics.modules.capacity import diagonal_matrix
from feheat.physics.problem import Problem
from feheat.physics.term import ACROSS, AffineTerm, Flows
from feheat.progress import announce
from feheat.results.recorder import Recorder, imbalance
from feheat.solvers.context import RunContext
from feheat.solvers.newton import Iterate, Newton
from feheat.solvers.solution import RunSolution
from feheat.solvers.state import SolutionState

_NO_STEADY_STATE = (
    "A source that grows with temperature may have no steady state (thermal runaway): "
    "a transient run shows what happens. Otherwise give a first guess in [initial]."
)


def run_steady(problem: Problem, recorder: Recorder, context: RunContext) -> RunSolution:
    solution, flows = steady_state(problem)
    recorder.record(state := SolutionState(0.0, solution.u, flows, mesh=problem.mesh))
    recorder.balance(flows, 0.0, *_gross_and_noise(problem, solution, flows))
    recorder.facts["solver", "method"] = problem.solver_factory.method
    return RunSolution(state)


def steady_state(problem: Problem, t: float = 0.0, guess: FloatArray | None = None) -> tuple[Iterate, Flows]:
    """Return the steady state under the loads at this time."""
    announce("Solving")
    newton, weights = Newton(problem, problem.terms), np.ones(len(problem.terms))
    T = problem.constraint_handler.impose(first_guess(problem) if guess is None else guess, t)
    _check_references(problem, newton, T, t)
    if driving := [problem.dofs[b.name] for b in problem.dofs.blocks.values() if b.is_driving]:
        T = settled(problem, T, t, np.concatenate(driving))
    if newton.linear:
        try:
            solution = newton.solve(weights, 0.0, T, t, tolerance=0.0, reduction=TOLERANCE, limit=1)
        except ConvergenceError:
            # Iterative solvers need a positive matrix, which a model loses just where it runs away.
            if has_feedback(problem, T, t):
                raise ConvergenceError(f"The solve did not converge to a stable state. {_NO_STEADY_STATE}") from None
            raise
    else:
        solution = _solve_nonlinear(problem, newton, T, t)
    _check_stability(problem, newton, solution.u, t)
    # Extreme contrasts lose digits in one solve. The balance shows it, and solving for the rest wins them back.
    for attempt in range(4):
        flows = problem.flows(solution.u, t, solution.residuals)
        share = imbalance(flows, 0.0, *_gross_and_noise(problem, solution, flows))
        if share < 1e-7 or attempt == 3:
            break
        solution = newton.evaluate(weights, 0.0, solution.u + newton.correction(solution.reduced_residual, 1e-4), t)
    if not share < 1e-3:
        raise ConvergenceError(
            f"The solve did not converge: {share:.2g} of the heat is unaccounted for. Conductances that differ by "
            "more than about 1e12 cause this. Look for a slip in a unit, and give a perfect contact resistance = 0."
        )
    return solution, flows


def _gross_and_noise(problem: Problem, solution: Iterate, flows: Flows) -> tuple[float, float]:
    """One boundary may take heat in here and give it up there. Round-off in the temperatures also looks like heat."""
    pairs = zip(problem.terms, solution.residuals, strict=True)
    external = [
        np.abs(residual).sum() for term, residual in pairs if term.flow_key and term.flow_key.mechanism != ACROSS
    ]
    held = np.abs((sum(solution.residuals) * problem.is_temperature)[problem.constraints.fixed]).sum()
    gross = float(held + sum(external)) / 2
    return gross, np.inf if imbalance(flows, 0.0, gross) > 1e-7 and _is_at_rest(problem, solution.u) else 0.0


def _is_at_rest(problem: Problem, T: FloatArray) -> bool:
    """Tell whether no heat is supplied, and each connected part has one temperature."""
    if problem.features.having(Trait.SUPPLY):
        return False
    label = connected_labels(Newton(problem, problem.terms).tangent(np.ones(len(problem.terms)), T, 0.0))
    member = np.zeros(problem.size)
    member[label] = T
    return bool(np.abs(T - member[label]).max() <= 1e-7 * np.ptp(T) + 1e-11 * np.abs(T).max())


def first_guess(problem: Problem) -> FloatArray:
    given = nodal_initial(problem.case, problem.domain)
    if given is not None:
        return given
    return with_block_starts(problem.case, problem.domain, np.full(problem.size, problem.guessed_temperature))


def _solve_nonlinear(problem: Problem, newton: Newton, T: FloatArray, t: float) -> Iterate:
    low, high = imposed_range(problem.case, problem.domain)
    scale = max(high - low, 1e-2 * abs(high), 1.0 if high == low else 0.0)
    weights = np.ones(len(problem.terms))

    def attempt(start: FloatArray) -> Iterate:
        return newton.solve(
            weights, 0.0, start, t, tolerance=1e-7 * scale, reduction=1e-5, limit=150 if newton.nonsmooth else 40
        )

    try:
        return attempt(T)
    except ConvergenceError as error:
        failure = error
    # Follow a made-up transient with ever longer steps, until Newton's method can finish.
    inertia = AffineTerm(diagonal_matrix(np.abs(diagonal(newton.tangent(weights, T, t)))))
    damped, damping, failures = Newton(problem, [inertia, *problem.terms]), 0.1, 0
    while failures < 12:
        announce("Approaching the steady state")
        try:
            if damping < 1e-9:
                return attempt(T)
            rhs, damped_weights = damping * inertia.product(T), np.append(damping, weights)
            T = damped.solve(damped_weights, rhs, T, t, tolerance=1e-4 * scale, reduction=1e-4, limit=30).u
            damping /= 3
        except ConvergenceError as error:
            failure, damping, failures = error, damping * 6, failures + 1
    cause = likely_cause(problem, T, t, _NO_STEADY_STATE)
    raise ConvergenceError(
        f"The steady solve did not converge{where(problem, failure)}: {str(failure).rstrip('.')}. Temperatures then "
        f"ran from {T.min():.6g} to {T.max():.6g} {problem.case.degrees.symbol}. {cause}"
    )


def _check_references(problem: Problem, newton: Newton, T: FloatArray, t: float) -> None:
    """Every connected part needs something that sets its temperature."""
    constraints = problem.constraints
    matrix = newton.tangent(np.ones(len(problem.terms)), T, t)
    label = connected_labels(matrix)
    together = [term.links() for term in problem.terms]
    grounded_dofs = [constraints.fixed, *(term.grounded_dofs(T, t) for term in problem.terms)]
    if not newton.linear:  # a film such as 1.4 * abs(T - ambient)^0.25 vanishes at the first guess
        grounded_dofs += [term.grounded_dofs(T + 1.0, t) for term in problem.terms]
    is_anchored = np.zeros(problem.size, dtype=bool)
    is_anchored[label[np.concatenate(grounded_dofs)]] = True
    followers, leaders = label[constraints.tied_pairs()]
    while True:
        before = np.count_nonzero(is_anchored)
        is_anchored[followers[is_anchored[leaders]]] = is_anchored[leaders[is_anchored[followers]]] = True
        for nodes in together:
            is_anchored[label[nodes]] = is_anchored[label[nodes]].any()
        if np.count_nonzero(is_anchored) == before:
            break
    if not is_anchored[label].all():
        node = int(np.argmin(is_anchored[label]))
        if (block := problem.dofs.block_of(node)).nodes is None:
            raise InputError(
                f"{block.name} has no steady temperature, because nothing ties it to one. Join it to a face or to a "
                "node that has one, or run a transient."
            )
        regions = [name for name, cells in problem.domain.regions.items() if node in problem.mesh.nodes_of_cells(cells)]
        raise InputError(
            f"The body at {place(problem.points[node])} ({', '.join(regions)}) has no steady temperature, because "
            "nothing ties it to one. Give it a fixed temperature, convection or radiation, join it to another body "
            "with a contact, or run a transient."
        )


def _check_stability(problem: Problem, newton: Newton, T: FloatArray, t: float) -> None:
    """A body in a stable state gets warmer where heat is added. In an unstable one the equations say that it cools."""
    if problem.features.having(Trait.CONTROLLED) or not has_feedback(problem, T, t):  # a controller may cool it
        return
    volumes = sum(
        np.abs(basis.nodal_measure) for material_block in problem.material_blocks for basis in material_block.bases
    )
    response = newton.correction(-problem.constraints.gather(volumes), 1e-4)[problem.is_temperature]
    if response.min() < -0.05 * np.abs(response).max():
        raise ConvergenceError(
            f"The solve did not converge to a stable state: the one that it found runs away. {_NO_STEADY_STATE}"
        )
