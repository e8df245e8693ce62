"""The Bench page: the instruments under manual control."""
