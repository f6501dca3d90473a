"""Shapes and CAD files, and their meshes."""
