"""The terms of the heat equation, one to a module. `term` holds their interface."""
