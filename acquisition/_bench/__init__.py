"""A campaign's instruments, connected and worked as one. Nothing here writes a session."""
