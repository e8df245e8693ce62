"""Moved."""

from chansounder.processing.raytracing._geometry._mesh import Mesh

__all__ = ["Mesh"]
