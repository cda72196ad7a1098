"""Writes VTK's XML format for unstructured grids, with the arrays appended in binary."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import numpy.typing as npt

from dolfinx_eshelby.runtime.arrays import Floats, Ints

# VTK's numbers for the triangle and the tetrahedron, by their count of points.
_CELL_TYPES = {3: 5, 4: 10}


def write_vtu(path: Path, points: Floats, cells: Ints, data: Mapping[str, npt.NDArray]) -> None:
    """Write points (n, 3), triangles or tetrahedra (m, 3 or 4), and data (n, ...) at the points."""
    count, width = cells.shape
    index = np.int32 if cells.size < 2**31 else np.int64
    sections: dict[str, Mapping[str, npt.NDArray]] = {
        "Points": {"points": points},
        "Cells": {
            "connectivity": cells.astype(index).ravel(),
            "offsets": width * np.arange(1, count + 1, dtype=index),
            "types": np.full(count, _CELL_TYPES[width], dtype=np.uint8),
        },
        "PointData": data,
    }
    lines = [
        '<?xml version="1.0"?>',
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian"'
        ' header_type="UInt64">',
        f'<UnstructuredGrid><Piece NumberOfPoints="{len(points)}" NumberOfCells="{count}">',
    ]
    offset = 0
    for section, arrays in sections.items():
        lines.append(f"<{section}>")
        for name, array in arrays.items():
            kind = {"f": "Float", "i": "Int", "u": "UInt"}[array.dtype.kind]
            lines.append(
                f'<DataArray Name="{name}" type="{kind}{8 * array.itemsize}" format="appended" '
                f'NumberOfComponents="{math.prod(array.shape[1:])}" offset="{offset}"/>'
            )
            offset += 8 + array.nbytes
        lines.append(f"</{section}>")
    lines += ["</Piece></UnstructuredGrid>", '<AppendedData encoding="raw">', "_"]
    with path.open("wb") as stream:
        stream.write("\n".join(lines).encode())
        for arrays in sections.values():
            for array in arrays.values():
                stream.write(array.nbytes.to_bytes(8, "little"))
                stream.write(array.astype(array.dtype.newbyteorder("<"), copy=False).tobytes())
        stream.write(b"\n</AppendedData>\n</VTKFile>\n")
