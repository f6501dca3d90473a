"""Compact thermal models: their networks, their exports, and their response to long profiles of power."""
