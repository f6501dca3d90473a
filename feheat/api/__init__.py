"""What scripts call: solving a case, and the result that comes back."""
