"""Centres and semi-axes from a table, in one unit."""

import numpy as np

from dolfinx_eshelby.io.particles import names
from dolfinx_eshelby.io.particles.columns import Columns
from dolfinx_eshelby.io.particles.records import quoted
from dolfinx_eshelby.io.particles.table import Table
from dolfinx_eshelby.io.particles.units import length_factors
from dolfinx_eshelby.runtime.arrays import Floats

# semi-axis = (factor · value)^(1 / power). A solid ellipsoid's second moment per volume is a² / 5.
_FACTOR_AND_POWER = {
    names.SEMI_AXES: (1.0, 1),
    names.FULL_AXES: (0.5, 1),
    names.MOMENTS: (5.0, 2),
    ("radius",): (1.0, 1),
    ("diameter",): (0.5, 1),
    ("volume",): (3 / (4 * np.pi), 3),
}
# A radius and a diameter that are both rounded for print still agree this well.
_AGREEMENT = 0.1


def read_geometry(table: Table) -> tuple[Floats, Floats]:
    """The centres (N, 3), and the semi-axes (N, 3) or the radii (N, 1)."""
    for axis in names.CENTER:
        table.columns.index(axis)
    first, *others = _size_groups(table.columns)
    centers, sizes = _lengths(table, first)
    for group in others:
        good = table.log.good
        if not np.allclose(_lengths(table, group)[1][good], sizes[good], rtol=_AGREEMENT, atol=0):
            one, other = table.columns.label(first[0]), table.columns.label(group[0])
            raise ValueError(
                f"columns {one} and {other} give different sizes; choose with "
                f"columns={{{first[0]!r}: {one}}} or columns={{{group[0]!r}: {other}}}."
            )
    return centers, sizes


def _size_groups(columns: Columns) -> list[names.Quantities]:
    """The descriptions of size to use. An ellipsoid's goes before an equivalent sphere's."""
    groups = columns.present(names.SIZES)
    if not groups:
        sizes = [each for each in columns.unclaimed if "size" in each.key or "dia" in each.key]
        example = quoted(sizes[0].text) if sizes else "..."
        raise ValueError(
            "no header says whether its column is a radius or a diameter. Pass "
            f"columns={{'radius': {example}}} or columns={{'diameter': {example}}}; for ellipsoids "
            "name the semi-axes 'a', 'b', 'c' or the full lengths 'diameter_a', 'diameter_b', "
            f"'diameter_c'; for spheres of equal volume name 'volume'. {columns.listing()}"
        )
    return [group for group in groups if group in names.ELLIPSOID_SIZES] or groups


def _lengths(table: Table, group: names.Quantities) -> tuple[Floats, Floats]:
    columns = table.columns
    factor, power = _FACTOR_AND_POWER[group]
    centers, values = table.numbers(names.CENTER), table.numbers(group)
    for quantity, column in zip(group, values.T, strict=True):
        cells, label = table.cells(quantity), columns.label(quantity)
        for row in np.flatnonzero(column <= 0).tolist():
            table.log.reject(row, f"column {label} is {cells[row].strip()}, but must be positive")

    units = {columns.label(axis): columns.header(axis).unit for axis in names.CENTER}
    for quantity in group:
        unit = columns.header(quantity).unit
        units[columns.label(quantity)] = unit.removesuffix(str(power))
    factors = length_factors(units, table.options.unit)
    centers *= [factors[columns.label(axis)] for axis in names.CENTER]
    sizes = (factor * np.abs(values)) ** (1 / power)
    return centers, sizes * [factors[columns.label(quantity)] for quantity in group]
