"""What the user states: the case, its values and their units."""
