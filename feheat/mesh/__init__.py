"""The mesh and its groups."""
