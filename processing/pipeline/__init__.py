"""Processing a whole session: every stage that applies, on all cores, with results kept."""

__all__: list[str] = []
