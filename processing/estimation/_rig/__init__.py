"""What a real rig adds to every path. Each term is learned from the strongest paths, and is taken
only if it foretells paths that it was not fitted to."""
