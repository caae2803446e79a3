"""Writing CSV that a spreadsheet cannot mistake for formulas, and that reads back the same."""

import csv
import json
import math
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TextIO

from connectors.errors import InputError
from connectors.values import NOTHING, NOTHING_TEXT

_FORMULA = re.compile(r"'*[=+\-@\t\r]")
_OTHER_FORMATS = (".xlsx", ".xls", ".ods", ".parquet")
"""Names under which other programs would refuse a CSV file as damaged."""


def write_csv(
    target: str | Path | TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]
) -> None:
    """Write UTF-8 CSV, or TSV or JSON Lines if the file's name says so.

    None and NaN are empty cells, and floats keep every digit.
    """
    if isinstance(target, str | Path):
        if (suffix := Path(target).suffix.lower()) in _OTHER_FORMATS:
            raise InputError(f"{target}: the table is written as CSV. End its name with .csv.")
        try:
            with Path(target).open("w", encoding="utf-8", newline="") as file:
                if suffix in (".jsonl", ".ndjson"):
                    return _write_objects(file, header, rows)
                return _write_text(file, header, rows, "\t" if suffix == ".tsv" else ",")
        except OSError as error:
            raise InputError(f"{target}: cannot be written: {error.strerror}.") from None
    return _write_text(target, header, rows, ",")


def _write_text(
    file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]], delimiter: str
) -> None:
    writer = csv.writer(file, delimiter=delimiter, lineterminator="\n")
    writer.writerow(map(_spell, header))
    writer.writerows(map(_spell, row) for row in rows)


def _write_objects(file: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    for row in rows:
        cells = (_spell(x) if isinstance(x, float) and not math.isfinite(x) else x for x in row)
        record = {name: x for name, x in zip(header, cells, strict=True) if x not in (None, "")}
        file.write(f"{json.dumps(record, ensure_ascii=False)}\n")


def unescape(text: str) -> str:
    """Take off the apostrophe that keeps formula-like text as text."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def _spell(cell: Any) -> Any:
    if isinstance(cell, str):
        return f"'{cell}" if _FORMULA.match(cell) else cell
    if isinstance(cell, float):
        return NOTHING_TEXT if cell == NOTHING else "" if math.isnan(cell) else repr(float(cell))
    return cell
