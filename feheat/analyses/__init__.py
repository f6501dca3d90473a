"""What is asked of a model: steady and transient temperatures, and what follows from them."""
