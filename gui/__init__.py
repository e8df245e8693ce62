"""The desktop application. Importing this package does not import Qt."""

from chansounder.gui._launch import launch

__all__ = ["launch"]
