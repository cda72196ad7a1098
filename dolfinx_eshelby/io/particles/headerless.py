"""Tables without a header, which are YADE's `x y z r` unless something speaks against it."""

import re
from collections.abc import Sequence

from dolfinx_eshelby.io.particles import names
from dolfinx_eshelby.io.particles.columns import mapping_of
from dolfinx_eshelby.io.particles.headers import Header
from dolfinx_eshelby.io.particles.numbers import Notation, parse_number
from dolfinx_eshelby.io.particles.options import Options

_ROWS_SAMPLED = 100
_DIAMETER = re.compile(r"diam|x\W*y\W*z\W*d\b", re.IGNORECASE)


def yade_headers(
    preamble: Sequence[str], rows: Sequence[Sequence[str]], options: Options
) -> list[Header]:
    """Headers for rows of equal width that have none.

    Raises:
        ValueError: The rows or the text above them suggest other columns, and the caller has not
            named a size.
    """
    mapping = mapping_of(options)
    if not any(quantity in mapping for group in names.SIZES for quantity in group):
        _refuse_doubt(preamble, [row for row in rows[:_ROWS_SAMPLED] if row[0].strip()])
    width = len(rows[0])
    return [Header("", key, "") for key in ["x", "y", "z", "r", *[""] * width][:width]]


def _refuse_doubt(preamble: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    for number, line in enumerate(preamble, 1):
        if _DIAMETER.search(line):
            raise ValueError(
                f"there is no header, and line {number} speaks of diameters. Say what the fourth "
                "column is, with columns={'diameter': 3} or columns={'radius': 3}."
            )
    columns = [
        [parse_number(cell.replace(",", "."), Notation()) for cell in cells]
        for cells in zip(*(row[:6] for row in rows), strict=True)
    ]
    if len(columns) > 4 and len(rows) > 1 and _counts_rows([row[0] for row in rows]):
        raise ValueError(
            "there is no header, and the first column may number the rows. Pass "
            "columns={'x': 1, 'y': 2, 'z': 3, 'radius': 4}, or columns={'radius': 3} if it is x."
        )
    extra = [value for column in columns[4:] for value in column]
    if len(columns) > 5 and all(v > 0 for v in extra) and not all(v.is_integer() for v in extra):
        raise ValueError(
            "there is no header, and a radius or three semi-axes may follow x, y and z. Pass "
            "columns={'radius': 3} or columns={'a': 3, 'b': 4, 'c': 5}."
        )


def _counts_rows(cells: Sequence[str]) -> bool:
    values = [parse_number(cell, Notation()) for cell in cells]
    return values[0] in (0, 1) and values == [values[0] + row for row in range(len(values))]
