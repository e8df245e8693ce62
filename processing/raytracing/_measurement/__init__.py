"""A traced room beside a measurement."""
