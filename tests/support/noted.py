def noted(result, code):
    """The first of a result's diagnostics with this code, or None."""
    return next((note for note in result.notes if note.code == code), None)
