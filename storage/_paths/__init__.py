"""Path tables in files."""
