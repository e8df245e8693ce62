"""What a real rig adds to every path, each term learned from the strongest paths."""
