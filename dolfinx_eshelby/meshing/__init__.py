"""Meshes that resolve the inclusions. Needs the extra `[gmsh]`."""

from dolfinx_eshelby.meshing.mesher import InclusionMesh, mesh_inclusions

__all__ = ["InclusionMesh", "mesh_inclusions"]
