"""From a mesh and a case to the terms of the discrete heat equation."""
