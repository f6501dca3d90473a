"""One model across MPI ranks. Rank 0 runs the ordinary analyses; all ranks hold the matrices and solve."""
