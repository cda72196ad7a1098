"""Rotations from a table's Euler angles, quaternions or axis vectors."""

import re

import numpy as np
from scipy.spatial.transform import Rotation

from dolfinx_eshelby.io.particles import names
from dolfinx_eshelby.io.particles.columns import Columns
from dolfinx_eshelby.io.particles.records import quoted
from dolfinx_eshelby.io.particles.table import Table
from dolfinx_eshelby.io.particles.units import RADIANS
from dolfinx_eshelby.runtime.arrays import Floats

# Unit vectors and quaternions printed to two decimals pass.
_PRINTING_ERROR = 0.02
_ROUND_OFF = 1e-12
_LARGEST_RADIANS = 2 * np.pi + 0.02
_ORIENTATION_LIKE = re.compile(
    r"angle|euler|orient|quat|azim|elev|vec|^(rot|dir|phi|theta|psi|yaw|pitch|roll|beta|gamma)"
    r"|^(q[wxyz0-4]|[abcnr][xyz]|[ev][123][xyz]|[mr][123][123])$"
)


def read_rotations(table: Table, semi_axes: Floats) -> Floats | None:
    """Matrices (N, 3, 3) whose columns are the axes, or None if the table gives none."""
    columns = table.columns
    match columns.present(names.ORIENTATIONS):
        case []:
            _refuse_unread_orientation(columns, are_spheres=semi_axes.shape[1] == 1)
            return None
        case [names.EULER]:
            return _from_euler_angles(table)
        case [names.VECTORS]:
            return _from_vectors(table, semi_axes)
        case [group]:
            return _from_quaternions(table, group)
        case groups:
            one, other = (columns.label(group[0]) for group in groups[:2])
            raise ValueError(
                f"the columns from {one} and from {other} both give an orientation; name the "
                "shape's in columns, or the others in ignore_columns."
            )


def _refuse_unread_orientation(columns: Columns, *, are_spheres: bool) -> None:
    if columns.dialect is not names.PLAIN:
        if are_spheres:
            return
        raise ValueError(
            f"this {columns.dialect.name} table has the lengths of the axes but not all of their "
            "orientation; export that too, or name its columns in columns."
        )
    suspects = [
        quoted(header.text)
        for header in columns.unclaimed
        if _ORIENTATION_LIKE.search(header.key) or header.unit in RADIANS
    ]
    if suspects:
        raise ValueError(
            "some columns look like an orientation, but not like a complete one of a known kind. "
            "Name them in columns (as 'euler1' to 'euler3', 'qw' to 'qz' or 'ax' to 'cz'), or "
            f"leave them out with ignore_columns=[{', '.join(suspects)}]."
        )


def _from_euler_angles(table: Table) -> Floats:
    columns = table.columns
    angles = table.numbers(names.EULER)
    if not angles[table.log.good].any():
        return np.tile(np.eye(3), (len(angles), 1, 1))
    sequence = (
        table.options.euler_sequence
        or columns.dialect.conventions.get("euler_sequence")
        or names.EULER_SEQUENCES.get(" ".join(columns.header(each).key for each in names.EULER))
    )
    if sequence is None:
        raise ValueError(
            f"the headers {', '.join(map(columns.label, names.EULER))} do not say about which axes "
            "the angles turn. Pass euler_sequence='ZXZ' (Bunge), 'ZYX' (yaw, pitch, roll) or "
            "another sequence of SciPy's Rotation.from_euler, and angle_unit if no header has one."
        )
    return Rotation.from_euler(sequence, angles * _radians_per_unit(table, angles)).as_matrix()


def _radians_per_unit(table: Table, angles: Floats) -> list[float]:
    """One factor for each angle: from its header, the caller, the program or the values."""
    columns, chosen = table.columns, table.options.angle_unit
    units = [columns.header(quantity).unit for quantity in names.EULER]
    for quantity, unit in zip(names.EULER, units, strict=True):
        if unit and (unit not in RADIANS or RADIANS[unit] != RADIANS[chosen or unit]):
            conflict = f"against angle_unit={chosen!r}" if unit in RADIANS else "no unit of angle"
            raise ValueError(f"column {columns.label(quantity)} is in {unit!r}, {conflict}.")
    stated = [unit for unit in units if unit]
    default = chosen or columns.dialect.conventions.get("angle_unit")
    if default is None and len({RADIANS[unit] for unit in stated}) == 1:
        default = stated[0]
    if default is None and not stated and np.abs(angles[table.log.good]).max() > _LARGEST_RADIANS:
        default = "degrees"
    if default is None and not all(units):
        raise ValueError(
            f"the angles {', '.join(map(columns.label, names.EULER))} may be in degrees or in "
            "radians; pass angle_unit='degrees' or angle_unit='radians'."
        )
    return [RADIANS[unit or str(default)] for unit in units]


def _from_quaternions(table: Table, group: names.Quantities) -> Floats:
    order = "xyzw" if group == names.QUATERNION else table.options.quaternion_order
    if order is None:
        raise ValueError(
            f"the headers {', '.join(map(table.columns.label, group))} do not say whether the "
            "quaternion's scalar is first or last; pass quaternion_order='wxyz' or 'xyzw'."
        )
    quaternions = table.numbers(group)
    is_unit = np.abs(np.linalg.norm(quaternions, axis=1) - 1) <= _PRINTING_ERROR
    table.log.reject_where(~is_unit, "the quaternion's length is not 1")
    quaternions[~is_unit] = 1.0
    return Rotation.from_quat(quaternions, scalar_first=order == "wxyz").as_matrix()


def _from_vectors(table: Table, semi_axes: Floats) -> Floats:
    """Complete, straighten and make right-handed. An exact rotation stays, bit for bit."""
    given = [index for index, quantity in enumerate(names.VECTORS) if quantity in table.columns]
    count = max(given) // 3 + 1
    axes = table.numbers(names.VECTORS[: 3 * count]).reshape(-1, count, 3)
    lengths = np.linalg.norm(axes, axis=2, keepdims=True)
    axes /= np.where(np.abs(lengths - 1) > _ROUND_OFF, lengths, 1.0)
    if count == 1:
        is_spheroid = np.isclose(semi_axes[:, 1 % semi_axes.shape[1]], semi_axes[:, -1], atol=0)
        table.log.reject_where(~is_spheroid, "b and c differ, but only a has a direction")
        second = np.cross(axes, np.eye(3)[np.abs(axes).argmin(axis=2)])
        axes = np.hstack([axes, second / np.linalg.norm(second, axis=2, keepdims=True)])
    if count < 3:
        axes = np.hstack([axes, np.cross(axes[:, :1], axes[:, 1:])])

    defect = np.abs(axes @ axes.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2))
    is_frame = defect <= _PRINTING_ERROR
    table.log.reject_where(~is_frame, "the axis vectors are zero or not perpendicular")
    axes[~is_frame] = np.eye(3)
    axes[np.linalg.det(axes) < 0, 2] *= -1
    rounded = defect > _ROUND_OFF
    left, _, right = np.linalg.svd(axes[rounded])
    axes[rounded] = left @ right
    return axes.swapaxes(1, 2)
