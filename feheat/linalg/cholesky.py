"""Supernodal Cholesky factors from CHOLMOD, in the order that METIS's nested dissection gives."""

import numpy as np
from scipy.sparse import csr_array

from feheat.arrays import FloatArray, IntArray


def dissection_order(matrix: csr_array) -> IntArray:
    """An order of elimination with little fill, for a symmetric pattern.

    Rows with the same pattern, such as those inside one face of a cubic element, go to METIS as one vertex.
    """
    import pymetis

    keys = np.random.default_rng(0).integers(0, 2**63, matrix.shape[0])
    patterns = np.add.reduceat(keys[matrix.indices], matrix.indptr[:-1])
    _, first, vertex, counts = np.unique(patterns, return_index=True, return_inverse=True, return_counts=True)
    rows = matrix[first]
    graph = csr_array((np.ones(rows.nnz, dtype=bool), vertex[rows.indices], rows.indptr), shape=(len(first),) * 2)
    graph.sum_duplicates()
    graph = graph + graph.T
    graph.setdiag(False)
    graph.eliminate_zeros()
    if not graph.nnz:
        return np.arange(matrix.shape[0])
    adjacency = pymetis.CSRAdjacency(graph.indptr.astype(np.int64), graph.indices.astype(np.int64))
    return np.argsort(np.asarray(pymetis.nested_dissection(adjacency, vweights=counts)[1])[vertex], kind="stable")


class CholeskyFactors:
    """The factors of a symmetric matrix. It raises ArithmeticError if the matrix is not positive definite."""

    def __init__(self, matrix: csr_array, order: IntArray) -> None:
        import cvxopt
        from cvxopt import cholmod

        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        upper = matrix.indices >= rows
        triplets = matrix.data[upper], matrix.indices[upper].astype(np.int64), rows[upper]
        lower = cvxopt.spmatrix(*map(cvxopt.matrix, triplets), matrix.shape)
        options = dict(cholmod.options)
        cholmod.options.update(nmethods=1, supernodal=2)
        try:
            self._factors = cholmod.symbolic(lower, p=cvxopt.matrix(order.astype(np.int64)))
            cholmod.numeric(lower, self._factors)
        finally:
            cholmod.options.clear()
            cholmod.options.update(options)

    def solve(self, rhs: FloatArray) -> FloatArray:
        import cvxopt
        from cvxopt import cholmod

        solution = cvxopt.matrix(np.ascontiguousarray(rhs, dtype=float))
        cholmod.solve(self._factors, solution)
        return np.array(solution).reshape(rhs.shape)
