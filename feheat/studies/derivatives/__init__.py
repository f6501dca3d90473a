"""Results as smooth functions of the parameters, and their derivatives."""
