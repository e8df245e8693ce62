"""Published procedures, for comparing with published results."""
