"""The physics modules. Each declares its features, unknowns, terms and outputs."""
