"""Builds a body and its inclusions in OpenCASCADE.

OpenCASCADE's tolerances are absolute, so the model is built at one size, whatever the unit.
"""

import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import numpy.typing as npt

from dolfinx_eshelby.meshing.session import explaining, options
from dolfinx_eshelby.micromechanics.inclusions import Inclusions
from dolfinx_eshelby.packing.region import checked_box
from dolfinx_eshelby.runtime.arrays import Floats

type Body = npt.ArrayLike | str | os.PathLike[str] | Callable[[Any], object]

_MODEL_SIZE = 64.0


class Frame(NamedTuple):
    """A point `x` of the body lies at `scale (x − origin)` in the model."""

    origin: Floats
    scale: float


def add_body(gmsh: Any, body: Body) -> Frame:
    """Add the body's volumes to the empty model."""
    if callable(body):
        body(gmsh.model)
    elif isinstance(body, str | os.PathLike):
        _import(gmsh, Path(body), 1.0)
    else:
        low, high = checked_box("body", body)
        scale = _MODEL_SIZE / (high - low).max()
        gmsh.model.occ.addBox(0, 0, 0, *(scale * (high - low)))
        return Frame(low, scale)
    return Frame(np.zeros(3), _rescale(gmsh))


def add_inclusions(gmsh: Any, inclusions: Inclusions) -> dict[int, int]:
    """Cut the body along the inclusions, and return the cell tag of each of gmsh's volumes."""
    occ = gmsh.model.occ
    body = occ.getEntities(3)
    low, high = _bounds(gmsh)
    reach = np.linalg.norm(inclusions.rotations * inclusions.semi_axes[:, None], axis=2)
    centers = inclusions.centers
    near = np.flatnonzero(((centers + reach > low) & (centers - reach < high)).all(axis=1))
    tools = [_add_ellipsoid(occ, inclusions, index) for index in near.tolist()]
    pieces = occ.fragment(body, tools)[1] if len(body + tools) > 1 else [body]
    tags = {volume: 0 for part in pieces[: len(body)] for _, volume in part}
    for index, part in zip(near, pieces[len(body) :], strict=True):
        tags |= {volume: int(index) + 1 for _, volume in part if volume in tags}
    occ.remove([entity for entity in occ.getEntities(3) if entity[1] not in tags], recursive=True)
    occ.synchronize()
    return tags


def _add_ellipsoid(occ: Any, inclusions: Inclusions, index: int) -> tuple[int, int]:
    center, semi_axes = inclusions.centers[index], inclusions.semi_axes[index]
    if np.ptp(semi_axes) == 0:
        return 3, occ.addSphere(*center, semi_axes[0])
    entity = 3, occ.addSphere(0, 0, 0, 1)
    transform = np.column_stack([inclusions.rotations[index] * semi_axes, center])
    occ.affineTransform([entity], transform.ravel())
    return entity


def _bounds(gmsh: Any) -> tuple[Floats, Floats]:
    occ = gmsh.model.occ
    boxes = np.array([occ.getBoundingBox(*entity) for entity in occ.getEntities(3)])
    return boxes[:, :3].min(axis=0), boxes[:, 3:].max(axis=0)


def _import(gmsh: Any, path: Path, scale: float) -> None:
    if not path.is_file():
        raise ValueError(f"There is no file {path}; body is a CAD file, two corners or a function.")
    with (
        explaining(f"gmsh cannot read {path}", "Pass a STEP, IGES or BREP file."),
        options(gmsh, {"Geometry.OCCScaling": scale}),
    ):
        gmsh.model.occ.importShapes(str(path))


def _rescale(gmsh: Any) -> float:
    """Bring the model to its size, by way of a file: `dilate` would turn planes into splines."""
    occ = gmsh.model.occ
    if not occ.getEntities(3):
        raise ValueError("body has no volume; it must be a solid, made with gmsh.model.occ.")
    low, high = _bounds(gmsh)
    scale = 2.0 ** round(np.log2(_MODEL_SIZE / (high - low).max()))
    occ.synchronize()
    gmsh.model.removePhysicalGroups()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "body.brep"
        gmsh.write(str(path))
        occ.remove(occ.getEntities(), recursive=True)
        occ.synchronize()
        _import(gmsh, path, scale)
    return scale
