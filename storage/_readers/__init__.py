"""Readers of other programs' measurements. Each gives a `Recording`."""
