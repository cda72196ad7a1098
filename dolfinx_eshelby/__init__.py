"""Local stress around thousands of particles, fibres or pores, on a mesh that ignores them."""

import importlib
from typing import TYPE_CHECKING, Any

from dolfinx_eshelby.environment import require_dolfinx as _require_dolfinx
from dolfinx_eshelby.micromechanics.inclusions import Inclusions
from dolfinx_eshelby.micromechanics.infinite_medium import InfiniteMedium
from dolfinx_eshelby.micromechanics.material import AnisotropicMaterial, Material

if TYPE_CHECKING:
    from dolfinx_eshelby.elements.space import facet_space
    from dolfinx_eshelby.problems.composite import CompositeProblem
    from dolfinx_eshelby.problems.solution import Solution

# These load on first use, so that the rest works where DOLFINx is not installed.
_NEED_DOLFINX = {
    "CompositeProblem": "problems.composite",
    "Solution": "problems.solution",
    "facet_space": "elements.space",
}

__all__ = [
    "AnisotropicMaterial",
    "CompositeProblem",
    "Inclusions",
    "InfiniteMedium",
    "Material",
    "Solution",
    "facet_space",
]


def __getattr__(name: str) -> Any:
    if name not in _NEED_DOLFINX:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _require_dolfinx()
    value = getattr(importlib.import_module(f"{__name__}.{_NEED_DOLFINX[name]}"), name)
    globals()[name] = value
    return value


def __dir__() -> list[str]:
    return __all__
