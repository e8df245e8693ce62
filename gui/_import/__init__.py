"""The Import page: other programs' files, as they are understood."""
