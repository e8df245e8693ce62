"""Moved."""

from chansounder.processing.raytracing._scene._room_file import read_coordinates

__all__ = ["read_coordinates"]
