"""Where rays go: facets, mirror images and edges."""
