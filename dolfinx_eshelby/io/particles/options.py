"""The choices with which a caller settles what a file leaves open."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from dolfinx_eshelby.io.particles.units import METRES, unit_key


@dataclass(frozen=True, kw_only=True)
class Options:
    """The arguments of `read_inclusions` that concern tables, checked once."""

    columns: Mapping[str, str | int]
    ignore_columns: Sequence[str | int]
    unit: str | None
    angle_unit: str | None
    euler_sequence: str | None
    quaternion_order: str | None
    decimal: str | None

    def __post_init__(self) -> None:
        if not isinstance(self.columns, Mapping):
            raise ValueError("columns must be a mapping, such as {'radius': 'Size', 'phase': 4}.")
        for name, choices in (
            ("angle_unit", ("degrees", "radians")),
            ("quaternion_order", ("wxyz", "xyzw")),
            ("decimal", (".", ",")),
        ):
            if (value := getattr(self, name)) not in (None, *choices):
                raise ValueError(f"{name} is {value!r}; pass {choices[0]!r} or {choices[1]!r}.")
        if self.unit is not None and unit_key(str(self.unit)) not in METRES:
            raise ValueError(f"unit is {self.unit!r}; pass 'm', 'cm', 'mm', 'µm', 'nm' or 'in'.")
        if self.euler_sequence is not None and not _is_sequence(str(self.euler_sequence)):
            raise ValueError(
                f"euler_sequence is {self.euler_sequence!r}; pass three axes, such as 'ZXZ' "
                "(capitals turn with the body) or 'xyz' (small letters are fixed axes)."
            )


def _is_sequence(axes: str) -> bool:
    return bool(re.fullmatch("[xyz]{3}|[XYZ]{3}", axes)) and axes[0] != axes[1] != axes[2]
