"""Finding the header and the delimiter of a table among titles and comments."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from dolfinx_eshelby.io.particles import fields, names
from dolfinx_eshelby.io.particles.columns import find_columns, mapping_of
from dolfinx_eshelby.io.particles.headers import Header, parse_header
from dolfinx_eshelby.io.particles.numbers import is_number
from dolfinx_eshelby.io.particles.options import Options
from dolfinx_eshelby.io.particles.units import is_unit, unit_key

_LINES_SEARCHED = 200
_TITLES_SEARCHED = 30
_ROWS_SAMPLED = 10
_LONGEST_LINE = 100_000
_MOST_COLUMNS = 2000
_COMMENT_PREFIX = re.compile(r"^\s*[#%]+\s*(?:[\w ]{1,40}:|(?i:columns|fields|format)\b)?\s*")
_YADE_FORMAT = re.compile(r"\s*#\s*format\s+(\w*x_y_z_r\w*)")
_CENTER_KEYS = [
    spelling.split()
    for dialect in (names.PLAIN, *names.PROGRAMS)
    for quantities, spellings in dialect.naming
    if quantities == names.CENTER
    for spelling in spellings
]


class Layout(NamedTuple):
    """The frame of a table.

    Attributes:
        headers: One for each column; all are empty if the table has no header.
        delimiter: One of `fields.DELIMITERS`.
        start: The index of the first line below the header.
        announced: The number of rows, if a line at the top holds only that.
    """

    headers: list[Header]
    delimiter: str
    start: int
    announced: int | None


def find_layout(lines: Sequence[str], options: Options) -> Layout:
    """Take the last line above the numbers that names a centre as the header, or else none."""
    preamble = _preamble(lines)
    # A comment is the header only where no ordinary line is.
    texts = [index for index in preamble if not fields.is_comment(lines[index])]
    comments = [index for index in preamble if fields.is_comment(lines[index])]
    for index in [*reversed(texts), *reversed(comments)]:
        if layout := _from_header(lines, index, options):
            return layout._replace(announced=_count(lines, [row for row in texts if row < index]))
    return _below_numeric_titles(lines, options) or _without_known_header(lines, texts)


def _below_numeric_titles(lines: Sequence[str], options: Options) -> Layout | None:
    """Look on for a header below titles such as "Box: 0 0 0 9 9 9", but lose no particle."""
    above: list[int] = []
    for index in islice(_rows_from(lines, 0), _TITLES_SEARCHED):
        if fields.holds_data(lines[index]):
            above.append(index)
        elif layout := _from_header(lines, index, options):
            for row in above:
                if len(_trimmed(fields.split(lines[row], layout.delimiter))) == len(layout.headers):
                    raise ValueError(
                        f"line {row + 1} looks like a particle, but the header is in line "
                        f"{index + 1}. Move it below, or start it with # if it is a title."
                    )
            return layout
    return None


def _preamble(lines: Sequence[str]) -> list[int]:
    """The lines above the first row of numbers; of very many comments, only the last."""
    texts: list[int] = []
    comments: list[int] = []
    for index, line in enumerate(lines):
        if fields.is_comment(line):
            comments += [index] * (len(line) <= _LONGEST_LINE)
        elif len(line) > _LONGEST_LINE:
            raise ValueError(f"line {index + 1} has {len(line):,} characters; this is no table.")
        elif not fields.is_empty(line):
            if len(texts) == _LINES_SEARCHED or fields.holds_data(line):
                break
            texts.append(index)
    return sorted(texts + comments[-_LINES_SEARCHED:])


def _rows_from(lines: Sequence[str], start: int) -> Iterator[int]:
    for index in range(start, len(lines)):
        if not fields.is_empty(lines[index]) and not fields.is_comment(lines[index]):
            yield index


def _trimmed(cells: list[str]) -> list[str]:
    width = len(cells)
    while width and not cells[width - 1].strip():
        width -= 1
    return cells[:width]


def _readings(line: str) -> Iterator[tuple[list[Header], str]]:
    """Each way to split a line into headers. A leading hash may itself be a header."""
    if match := _YADE_FORMAT.match(line):
        yield [parse_header(name) for name in match[1].split("_")], fields.BLANK
    bare = _COMMENT_PREFIX.sub("", line)
    splits = [(bare, delimiter) for delimiter in fields.DELIMITERS]
    splits += [(line, delimiter) for delimiter in fields.SEPARATORS if line != bare]
    for text, delimiter in splits:
        cells = fields.split(text, delimiter)
        named = len(_trimmed(cells))
        if not len(names.CENTER) <= named <= _MOST_COLUMNS:
            continue
        # Blanks at the end are padding, or stand for one column without a name.
        for width in range(named, min(named + 1, len(cells)) + 1):
            yield [parse_header(cell) for cell in cells[:width]], delimiter


def _names_center(headers: list[Header], options: Options) -> bool:
    mapping = mapping_of(options)
    references = [mapping.get(axis) for axis in names.CENTER]
    if any(isinstance(each, str) and not find_columns(headers, each) for each in references):
        return False
    keys = {header.key for header in headers}
    return any(
        all(
            isinstance(each, str) or key in keys for each, key in zip(references, axes, strict=True)
        )
        for axes in _CENTER_KEYS
    )


def _from_header(lines: Sequence[str], index: int, options: Options) -> Layout | None:
    """The layout if this line is the header, split in the way that fits the rows below."""
    readings = [each for each in _readings(lines[index]) if _names_center(each[0], options)]
    if not readings:
        return None
    sample = [lines[row] for row in islice(_rows_from(lines, index + 1), _ROWS_SAMPLED)]
    by_content = fields.best_delimiter(sample)
    widths = {
        delimiter: {len(_trimmed(fields.split(line, delimiter))) for line in sample}
        for delimiter in fields.DELIMITERS
    }
    fitting = [each for each in readings if len(each[0]) in widths[each[1]]]
    fitting += [(each[0], by_content) for each in readings if len(each[0]) in widths[by_content]]
    if _YADE_FORMAT.match(lines[index]):
        # Its last word, "attrs", stands for any number of columns.
        headers = readings[0][0]
        extra = max(widths[by_content], default=0) - len(headers)
        fitting = [(headers + [parse_header("")] * extra, by_content)]
    headers, delimiter = (fitting or readings)[0]
    # A comment that does not fit is prose, unless passing over it would lose a change of unit.
    mixes_units = len({header.unit for header in headers if is_unit(header.unit)}) > 1
    if sample and not fitting and not mixes_units and fields.is_comment(lines[index]):
        return None
    return _with_unit_row(lines, Layout(headers, delimiter, index + 1, None))


def _with_unit_row(lines: Sequence[str], layout: Layout) -> Layout:
    """Join a row of units, such as "-, mm, mm, mm, µm", to the header above it."""
    index = next(_rows_from(lines, layout.start), None)
    if index is None:
        return layout
    if layout.delimiter in fields.SEPARATORS:
        cells = _trimmed(fields.split(lines[index], layout.delimiter))
        cells += [""] * (len(layout.headers) - len(cells))
    else:
        cells = lines[index].split()
    units = [unit_key(cell.strip(" ()[]")) for cell in cells]
    known = sum(map(is_unit, units))
    if (
        len(cells) != len(layout.headers)
        or any(map(is_number, cells))
        or known < min(3, sum(map(bool, units)))
    ):
        return layout
    headers = []
    for header, unit in zip(layout.headers, units, strict=True):
        if unit and header.unit not in ("", unit):
            raise ValueError(f"line {index + 1} gives {header.text!r} another unit, {unit!r}.")
        headers.append(header._replace(unit=header.unit or unit))
    return layout._replace(headers=headers, start=index + 1)


def _count(lines: Sequence[str], indices: Sequence[int]) -> int | None:
    for index in indices:
        if re.fullmatch(r"[0-9]{1,12}", text := lines[index].strip(' \t,;|"')):
            return int(text)
    return None


def _without_known_header(lines: Sequence[str], texts: list[int]) -> Layout:
    """The layout of a table whose header, if it has one, names no centre."""
    rows = list(islice(_rows_from(lines, texts[-1] + 1 if texts else 0), _ROWS_SAMPLED))
    if not rows or not fields.holds_data(lines[rows[0]]):
        if not texts:
            raise ValueError("the file is empty, or holds only comments.")
        raise ValueError(
            f"found no header with x, y and z, nor a row of four numbers, from line {texts[0] + 1} "
            "on. If it is a table of particles, name its headers with columns={'x': ..., ...}."
        )
    delimiter = fields.best_delimiter([lines[row] for row in rows])
    widths = [len(_trimmed(fields.split(lines[row], delimiter))) for row in rows]
    width = max(widths, key=widths.count)
    layout = Layout([parse_header("")] * width, delimiter, rows[0], _count(lines, texts))
    for index in reversed(texts):
        cells = _trimmed(fields.split(lines[index], delimiter))
        if len(cells) > 1 and 2 * sum(map(is_number, cells)) >= len(cells):
            layout = layout._replace(start=index)  # A damaged row, to be reported as one.
        elif len(cells) >= width:
            headers = [parse_header(cell) for cell in cells]
            return _with_unit_row(lines, layout._replace(headers=headers, start=index + 1))
    return layout
