"""Which column holds which quantity."""

from collections.abc import Sequence
from numbers import Integral

from dolfinx_eshelby.io.particles import names
from dolfinx_eshelby.io.particles.headers import Header, parse_header
from dolfinx_eshelby.io.particles.options import Options
from dolfinx_eshelby.io.particles.records import quoted

_HEADERS_SHOWN = 40


class Columns:
    """The caller's mapping, completed by the headers that are recognised.

    Attributes:
        headers: One for each column.
        dialect: The program that wrote the table.
        mapped: The quantities that the caller has named.
        unclaimed: The headers that hold no known quantity and are not ignored.
    """

    def __init__(self, headers: Sequence[Header], options: Options) -> None:
        self.headers = headers
        self.dialect = names.dialect_of({header.key for header in headers})
        self._candidates = {
            quantity: [self._locate(reference)]
            for quantity, reference in mapping_of(options).items()
        }
        self.mapped = frozenset(self._candidates)
        taken = self.indices | {self._locate(each) for each in options.ignore_columns}
        free: dict[str, list[int]] = {}
        for index, header in enumerate(headers):
            if index not in taken:
                free.setdefault(header.key, []).append(index)
        for quantities, spellings in self.dialect.naming:
            for spelling in spellings:
                self._claim(dict(zip(quantities, spelling.split(), strict=True)), free)
        self.unclaimed = [headers[index] for indices in free.values() for index in indices]

    def __contains__(self, quantity: str) -> bool:
        return quantity in self._candidates

    @property
    def indices(self) -> set[int]:
        """Every column that may hold a quantity."""
        return {index for indices in self._candidates.values() for index in indices}

    def candidates(self, quantity: str) -> list[int]:
        """The columns that may hold a quantity."""
        return self._candidates.get(quantity, [])

    def index(self, quantity: str) -> int:
        """The one column that holds a quantity."""
        match self.candidates(quantity):
            case [index]:
                return index
            case []:
                raise ValueError(
                    f"no column holds {quantity!r}; name one with columns={{{quantity!r}: ...}}. "
                    + self.listing()
                )
            case several:
                labels = " and ".join(quoted(self.headers[each].text) for each in several[:4])
                raise ValueError(
                    f"columns {labels} could each be {quantity!r}; choose one by its header or "
                    f"its position, as in columns={{{quantity!r}: {several[0]}}}."
                )

    def header(self, quantity: str) -> Header:
        """The header of a quantity's column."""
        return self.headers[self.index(quantity)]

    def label(self, quantity: str) -> str:
        """The name of a quantity's column in a message."""
        return quoted(self.header(quantity).text or quantity)

    def present(self, groups: Sequence[names.Quantities]) -> list[names.Quantities]:
        """The groups that the caller has named, or else those that the headers offer."""
        named = [group for group in groups if self.mapped.intersection(group)]
        return named or [group for group in groups if group[0] in self]

    def listing(self) -> str:
        """A sentence that tells the caller what there is to choose from."""
        texts = [quoted(header.text) for header in self.headers if header.text]
        if not texts:
            return f"The columns have the positions 0 to {len(self.headers) - 1}."
        more = ", ..." if len(texts) > _HEADERS_SHOWN else ""
        return f"The headers are {', '.join(texts[:_HEADERS_SHOWN])}{more}."

    def _claim(self, keys: dict[str, str], free: dict[str, list[int]]) -> None:
        open_keys = {quantity: key for quantity, key in keys.items() if quantity not in self.mapped}
        if all(key in free for key in open_keys.values()):
            for quantity, key in open_keys.items():
                self._candidates.setdefault(quantity, []).extend(free.pop(key))

    def _locate(self, reference: str | int) -> int:
        found = find_columns(self.headers, reference)
        if len(found) != 1:
            count = "several columns are" if found else "no column is"
            raise ValueError(
                f"{count} called {reference!r}; pass a header, or a position from 0. "
                + self.listing()
            )
        return found[0]


def mapping_of(options: Options) -> dict[str, str | int]:
    """The argument `columns`, with its keys checked and spelled out."""
    mapping = {names.ABBREVIATIONS.get(key, key): value for key, value in options.columns.items()}
    for quantity in mapping:
        if quantity not in names.QUANTITIES:
            raise ValueError(
                f"columns has the key {quantity!r}, but it maps quantities to the file's headers. "
                f"The quantities are {', '.join(names.QUANTITIES)}."
            )
    return mapping


def find_columns(headers: Sequence[Header], reference: str | int) -> list[int]:
    """The columns that a position or a header refers to. An exact spelling goes first."""
    if isinstance(reference, Integral):
        return (
            [int(reference) % len(headers)]
            if -len(headers) <= int(reference) < len(headers)
            else []
        )
    wanted = parse_header(str(reference))
    exact = [index for index, header in enumerate(headers) if header.text == wanted.text]
    return exact or [
        index
        for index, header in enumerate(headers)
        if wanted.key and header.key == wanted.key and wanted.unit in ("", header.unit)
    ]
