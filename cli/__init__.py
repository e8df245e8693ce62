"""The `chansounder` command."""

from chansounder.cli._app import main

__all__ = ["main"]
