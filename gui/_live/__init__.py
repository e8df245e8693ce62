"""The Live page: a run, as its events tell it."""
