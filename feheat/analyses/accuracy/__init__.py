"""Error estimates for every run, refinement until they are small enough, and the classical three-mesh study."""
