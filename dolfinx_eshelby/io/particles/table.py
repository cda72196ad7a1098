"""A table's cells, looked up by quantity."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from dolfinx_eshelby.io.particles import fields, names
from dolfinx_eshelby.io.particles.columns import Columns
from dolfinx_eshelby.io.particles.headerless import yade_headers
from dolfinx_eshelby.io.particles.headers import parse_header
from dolfinx_eshelby.io.particles.layout import Layout, find_layout
from dolfinx_eshelby.io.particles.numbers import Notation, detect_notation, is_number, parse_column
from dolfinx_eshelby.io.particles.options import Options
from dolfinx_eshelby.io.particles.records import RowLog, quoted
from dolfinx_eshelby.runtime.arrays import Floats

_STATISTICS = frozenset(
    "average avg max maximum mean median min minimum sd std stddev stdev sum total totals".split()
)


class Table:
    """The rows of a text table. Faults in them go to `log` as they are found.

    Attributes:
        options: The caller's choices.
        columns: Which column holds which quantity.
        log: The rows' lines and faults.
    """

    def __init__(self, lines: Sequence[str], options: Options) -> None:
        self.options = options
        layout = find_layout(lines, options)
        has_header = any(header.text for header in layout.headers)
        is_dream3d = names.dialect_of({each.key for each in layout.headers}) is names.DREAM3D
        positions, self._rows = _rows(lines, layout, lists_follow=is_dream3d)
        if (is_dream3d or not has_header) and layout.announced not in (None, len(positions)):
            raise ValueError(
                f"the file announces {layout.announced} rows, but {len(positions)} follow. "
                "It is cut short or edited; restore it, or correct that count."
            )
        self.log = RowLog(positions)
        self._check_widths(len(layout.headers))
        self._reject_statistics()
        headers = layout.headers
        if not has_header:
            headers = yade_headers(lines[: layout.start], self._rows, options)
        self.columns = Columns(headers, options)

    def cells(self, quantity: str) -> list[str]:
        """The text in a quantity's column."""
        return self._column(self.columns.index(quantity))

    def numbers(self, quantities: Sequence[str]) -> Floats:
        """The values (N, len(quantities)). A cell that is no finite number is logged and 1."""
        values = np.empty((len(self.log), len(quantities)))
        for column, quantity in zip(values.T, quantities, strict=True):
            cells, label = self.cells(quantity), self.columns.label(quantity)
            column[:] = parse_column(cells, self._notation)
            for row in np.flatnonzero(~np.isfinite(column)).tolist():
                fault = f"holds {quoted(cells[row])}, which is no finite number"
                self.log.reject(
                    row, f"column {label} {fault if cells[row].strip() else 'is empty'}"
                )
                column[row] = 1.0
        return values

    @cached_property
    def _notation(self) -> Notation:
        if self.options.decimal:
            return Notation(self.options.decimal, grouped=True)
        numeric = sorted(self.columns.indices - set(self.columns.candidates("phase")))
        return detect_notation([self._column(index) for index in numeric], self.log)

    def _column(self, index: int) -> list[str]:
        return [cells[index] for cells in self._rows]

    def _check_widths(self, width: int) -> None:
        """Log the rows whose cells may have slipped into other columns, and pad short ones.

        A row may end early only where the others go on with notes and not with numbers.
        """
        full = [cells for cells in self._rows if len(cells) >= width][:100]
        needed = width
        while needed > fields.FEWEST_COLUMNS and not any(
            is_number(cells[needed - 1]) for cells in full
        ):
            needed -= 1
        for row, cells in enumerate(self._rows):
            if len(cells) != width:
                if len(cells) < needed or "".join(cells[width:]).strip():
                    self.log.reject(row, f"it has {len(cells)} field(s) instead of {width}")
                    cells.clear()
                cells += [""] * (width - len(cells))

    def _reject_statistics(self) -> None:
        for row, cells in enumerate(self._rows):
            for cell in cells[:2]:
                if cell.strip(" :.").lower() in _STATISTICS:
                    self.log.reject(row, f"{quoted(cell)} marks a statistic and not a particle")


def _rows(
    lines: Sequence[str], layout: Layout, *, lists_follow: bool
) -> tuple[list[int], list[list[str]]]:
    """The lines and cells of the rows, without the repeated headers of joined files."""
    header = [each.text for each in layout.headers]
    positions: list[int] = []
    rows: list[list[str]] = []
    for number, cells in fields.records(lines, layout.start, layout.delimiter):
        first = cells[0].strip() if cells else ""
        if first == header[0] and [cell.strip() for cell in cells[: len(header)]] == header:
            continue
        # DREAM.3D's neighbour lists begin with a header of their own.
        if lists_follow and not any(map(is_number, cells)):
            if len(rows) == layout.announced or parse_header(first).key == "featureid":
                break
        positions.append(number)
        rows.append(cells)
    return positions, rows
