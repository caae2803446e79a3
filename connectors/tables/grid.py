"""From a file's text to rows of cells, before anything is known of what they mean."""

import csv
import io
import re
from collections import Counter
from typing import Any, NamedTuple

from connectors.errors import InputError
from connectors.units import split_label
from connectors.values import field_key, read_json

_DELIMITERS = "\t;|,"  # The comma is last: in a tie it is a decimal mark.
_NAMED = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
_COMMENT = re.compile(r"^[ \t]*(#|//).*", re.MULTILINE)


class Row(NamedTuple):
    """Cells are stripped text, typed values, or None where empty."""

    line: int
    cells: list[Any]


def split_text(text: str, source: str, delimiter: str | None) -> tuple[list[Row], str]:
    """Split delimited text into rows, and tell which delimiter it has."""
    if declared := re.match(r'"?sep=(.)"?\n', text, re.IGNORECASE):
        text, delimiter = text[declared.end() - 1 :], delimiter or declared[1]
    delimiter = _NAMED.get(delimiter.lower(), delimiter) if delimiter else _find_delimiter(text)
    if len(delimiter) != 1 or delimiter in '"\n\r':
        raise InputError("--delimiter takes one character, or tab or space.")
    if delimiter == " ":
        text = "\n".join(line.strip() for line in text.split("\n"))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    rows, line = [], 1
    try:
        for cells in reader:
            rows.append(Row(line, [cell.strip() or None for cell in cells]))
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"{source}: line {line}: a quote is not closed where its cell ends."
            ' Close it, and double any quote inside the cell ("").'
        ) from None
    return rows, delimiter


def _find_delimiter(text: str) -> str:
    """Choose the delimiter that gives the most lines one width."""
    unquoted = re.sub(r'"[^"]*"', "x", text[:100_000])
    lines = [line for line in unquoted.split("\n")[:500] if line.strip()]

    def agreement(delimiter: str) -> int:
        widths = Counter(line.count(delimiter) for line in lines if delimiter in line)
        return max(widths.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    aligned = sum(bool(re.search(r"\S +[-+.\d]+\s*$", line)) for line in lines)
    return " " if not agreement(best) and 2 * aligned >= len(lines) else best


def looks_like_json(text: str) -> bool:
    return bool(re.match(r'\s*(\[\s*)?\{\s*["\'}]', _COMMENT.sub("", text[:10_000])))


def split_json(text: str, source: str) -> tuple[list[str], list[Row]]:
    """Lay JSON Lines, or one JSON array, out as a header and rows."""
    header: list[str] = []
    positions: dict[str, int] = {}
    places: dict[str, tuple[int, str | None]] = {}
    rows = []
    for line, record in _objects(_COMMENT.sub("", text), source):
        cells: dict[int, Any] = {}
        for label, cell in record.items():
            if label not in places:
                name, unit = split_label(label)
                if field_key(name) not in positions:
                    positions[field_key(name)] = len(header)
                    header.append(name)
                places[label] = positions[field_key(name)], unit
            at, unit = places[label]
            cell = cell.strip() or None if isinstance(cell, str) else cell
            cells[at] = {"value": cell, "unit": unit} if unit and cell is not None else cell
        rows.append(Row(line, [cells.get(at) for at in range(len(header))]))
    return header, [Row(line, [*row, *[None] * (len(header) - len(row))]) for line, row in rows]


def _objects(text: str, source: str) -> list[tuple[int, dict[str, Any]]]:
    try:
        parsed = [(1, read_json(text))]
    except InputError:
        parsed = []
        for number, line in enumerate(text.split("\n"), 1):
            try:
                parsed += [(number, read_json(line))] if line.strip() else []
            except InputError as error:
                raise InputError(f"{source}: line {number}: {error} Mend the line.") from None
    objects = []
    for number, value in parsed:
        for record in value if isinstance(value, list) else [value]:
            if not isinstance(record, dict):
                raise InputError(f"{source}: line {number}: each row must be an {{object}}.")
            objects.append((number, record))
    return objects
