"""The heat equation of a case on a mesh."""
