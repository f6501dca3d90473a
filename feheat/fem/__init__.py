"""Elements, unknowns and integration. This layer knows nothing of heat or of the case."""
