"""Local stress around thousands of particles, fibres or pores, on a mesh that ignores them."""

from dolfinx_eshelby.micromechanics.inclusions import Inclusions
from dolfinx_eshelby.micromechanics.material import AnisotropicMaterial, Material

__all__ = ["AnisotropicMaterial", "Inclusions", "Material"]
