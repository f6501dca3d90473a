"""Bodies that nothing ties to a temperature."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray
from feheat.linalg.sparse import connected_labels
from feheat.mesh.topology import components
from feheat.physics.problem import Problem


def body_labels(problem: Problem, tangent: csr_array) -> IntArray:
    """A label for each unknown, the same for those between which heat can pass."""
    label = connected_labels(tangent)
    pairs = [problem.constraints.tied_pairs()]
    pairs += [np.array([nodes, np.roll(nodes, 1)]) for nodes in (term.links() for term in problem.terms)]
    return components(problem.size, *label[np.hstack(pairs)])[label]


def floating_bodies(problem: Problem, tangent: csr_array, states: Sequence[tuple[FloatArray, float]]) -> list[IntArray]:
    """The unknowns of each body that no term grounds in any of these states, each a temperature and a time."""
    label = body_labels(problem, tangent)
    grounded_dofs = [
        problem.constraints.fixed,
        *(term.grounded_dofs(T, t) for term in problem.terms for T, t in states),
    ]
    return [np.flatnonzero(label == body) for body in np.setdiff1d(label, label[np.concatenate(grounded_dofs)])]
