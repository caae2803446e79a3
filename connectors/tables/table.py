"""A table whose cells are interpreted only when a column is asked for."""

import math
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

from connectors.errors import InputError, suggest
from connectors.tables.decimals import proven_marks, respell
from connectors.tables.layout import as_text
from connectors.tables.options import TableOptions
from connectors.tables.write import unescape
from connectors.times import day_comes_first, read_time, read_zone
from connectors.units import seconds_per, split_label
from connectors.values import NOTHING, field_key, read_value, shown

T = TypeVar("T")

_FLAGS = {
    **dict.fromkeys(("1", "true", "yes", "y", "failed", "failure", "fail", "broken"), True),
    **dict.fromkeys(("0", "false", "no", "n", "censored", "suspended", "suspension"), False),
    **dict.fromkeys(("survived", "running", "runout", "ok"), False),
}
_DAYS_BEFORE_1970 = 25569  # Spreadsheets count days from 30 December 1899.


@dataclass
class Column:
    """`header` is as the file spells it; `name` is without the unit, and after any renaming."""

    name: str
    unit: str | None
    header: str
    cells: list[Any] = field(repr=False)


@dataclass
class Table:
    """Columns are found whatever their letter case, spacing and unit."""

    source: str
    columns: list[Column]
    lines: list[int]
    notes: list[str]
    """What was skipped or assumed, to be shown to the user."""
    options: TableOptions
    point_is_usual: bool = True
    """Files with semicolons come from places where 1.500 may well be fifteen hundred."""

    def __len__(self) -> int:
        return len(self.lines)

    def where(self, row: int) -> str:
        return f"{self.source}: {'column' if self.options.transpose else 'line'} {self.lines[row]}"

    def find(self, name: str) -> Column | None:
        key = field_key(split_label(name)[0])
        found = [each for each in self.columns if field_key(each.name) == key]
        if len(found) > 1:
            found = [each for each in found if name in (each.header, each.name)] or found
        if len(found) > 1:
            raise InputError(
                f'{self.source}: {len(found)} columns are named "{name}".'
                f" Remove one, or choose by position with --column {name}=NUMBER."
            )
        return found[0] if found else None

    def column(self, name: str) -> Column:
        if found := self.find(name):
            return found
        names = [each.name for each in self.columns]
        raise InputError(f'{self.source}: there is no column "{name}". {suggest(name, names)}')

    def texts(self, name: str) -> list[str]:
        return self._each(name, lambda cell: unicodedata.normalize("NFC", unescape(as_text(cell))))

    def values(self, name: str, unit: str | None = None) -> list[Any]:
        """Read measurements: floats, None if missing, `NOTHING`, or a waveform as written."""
        return self._each(name, self._reader(name, unit))

    def numbers(self, name: str, unit: str | None = None) -> list[float]:
        """Read plain numbers, converted to `unit`. A missing one is NaN."""
        read = self._reader(name, unit)

        def number(cell: Any) -> float:
            value = read(cell)
            if value == NOTHING or isinstance(value, dict):
                raise InputError(f"{shown(cell)} is not a number. Mend or remove it.")
            return math.nan if value is None else float(value)

        return self._each(name, number)

    def is_numeric(self, name: str) -> bool:
        try:
            return any(value is not None for value in self.values(name))
        except InputError:
            return False

    def flags(self, name: str) -> list[bool]:
        # Alone, F could stand for "failed" or for "false". Beside S, for "suspended", it is clear.
        has_suspensions = "s" in map(str.lower, self.texts(name))
        words = _FLAGS | {"f": True, "s": False} if has_suspensions else _FLAGS

        def flag(cell: Any) -> bool:
            word = re.sub(r"[.,]0+$", "", as_text(cell).lower())
            if word not in words:
                raise InputError(f"{shown(as_text(cell))} is neither yes nor no. Write 1 or 0.")
            return words[word]

        return self._each(name, flag)

    def times(self, name: str) -> list[float]:
        """Read instants as seconds since 1970. A missing one is NaN."""
        column, zone = self.column(name), read_zone(self.options.timezone)
        if seconds_per(column.unit) and self.is_numeric(name):
            shift = _DAYS_BEFORE_1970 * 86400 if seconds_per(column.unit) == 86400 else 0
            return [round(seconds - shift, 3) for seconds in self.numbers(name, "s")]
        day_first = self.options.day_first
        if day_first is None:  # One date that proves the order settles it for the column.
            proofs = (day_comes_first(cell) for cell in column.cells)
            day_first = next((proof for proof in proofs if proof is not None), None)
        times = self._each(name, lambda cell: read_time(cell, day_first=day_first, zone=zone))
        known = [time for time in times if time is not None]
        if known and all(20_000 < time < 80_000 for time in known):
            raise InputError(
                f"{self.source}: {column.name} could hold spreadsheet dates or seconds. Format the"
                f' column as dates, or head it "{column.name} (days)" or "{column.name} (s)".'
            )
        if known and all(1900 <= time <= 2100 for time in known):
            raise InputError(
                f"{self.source}: {column.name} could hold years or seconds. Write whole dates, such"
                f' as 2025-06-30, or head it "{column.name} (s)".'
            )
        return [math.nan if time is None else time for time in times]

    def _each(self, name: str, read: Callable[[Any], T]) -> list[T]:
        column, results = self.column(name), list[T]()
        try:
            for cell in column.cells:
                results.append(read(cell))
        except InputError as error:
            raise InputError(f"{self.where(len(results))}: {column.name}: {error}") from None
        return results

    def _reader(self, name: str, unit: str | None) -> Callable[[Any], Any]:
        column = self.column(name)
        mark = self.options.decimal or self._mark(column)

        def read(cell: Any) -> Any:
            if isinstance(cell, dict) and "samples" in cell:
                return cell
            if isinstance(cell, str):
                cell = respell(cell, mark, point_is_usual=self.point_is_usual)
                if not (unit or column.unit) and re.match(r"[-+.\d]\S* \S", cell):
                    raise InputError(f"{shown(cell)} is not a number. Put its unit in the header.")
            return read_value(cell, column.unit, unit or column.unit)

        return read

    def _mark(self, column: Column) -> str | None:
        """Give the decimal mark that this column proves, or else that the table proves."""
        if not any(isinstance(cell, str) and re.search("[.,]", cell) for cell in column.cells):
            return None
        own = proven_marks(column.cells)
        if len(marks := own or self._marks) != 1:
            return None
        (mark,) = marks
        grouping = "," if mark == "." else "."
        note = (
            f'{self.source}: {column.name}: "{grouping}" was read as grouping thousands, as other'
            f' columns have the decimal mark "{mark}". If that is wrong, give --decimal.'
        )
        grouped = (isinstance(cell, str) and grouping in cell for cell in column.cells)
        if not own and note not in self.notes and any(grouped):
            self.notes.append(note)
        return mark

    @cached_property
    def _marks(self) -> set[str]:
        return proven_marks(cell for column in self.columns for cell in column.cells)
