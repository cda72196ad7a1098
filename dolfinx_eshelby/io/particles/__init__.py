"""Particle lists: reading those of other programs, and writing our own."""

from dolfinx_eshelby.io.particles.native import write_inclusions
from dolfinx_eshelby.io.particles.read import read_inclusions

__all__ = ["read_inclusions", "write_inclusions"]
