"""Reading a table of any format, and reshaping it as the options ask."""

from dataclasses import replace
from pathlib import Path

from connectors.errors import InputError
from connectors.tables.grid import Row, looks_like_json, split_json, split_text
from connectors.tables.layout import find_table, is_datum
from connectors.tables.options import TableOptions
from connectors.tables.table import Column, Table
from connectors.tables.workbook import split_workbook
from connectors.text import decode, read_bytes
from connectors.units import split_label
from connectors.values import field_key

_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file. Save it as xlsx or CSV",
    b"\x1f\x8b": "compressed. Unpack it first",
    b"%PDF": "a PDF. Export the table as CSV",
    b"SQLite format 3": "a database. Write a daemon's readings to a table with `twin export`",
    b"PAR1": "a Parquet file. Export it as CSV",
}


def read_table(path: str | Path, options: TableOptions | None = None) -> Table:
    """Read CSV, TSV, JSON Lines or xlsx, told apart by content and not by the file's name."""
    options, source, notes = options or TableOptions(), str(path), list[str]()
    if options.decimal not in {None, ".", ","}:
        raise InputError('--decimal takes "." or ",".')
    labels, rows, delimiter = _split(read_bytes(path), source, options, notes)
    if not rows:
        raise InputError(f"{source}: there are no rows below the header. Export it again.")
    if options.wide:
        labels, rows = _lengthened(labels, rows, options.wide, source)
    columns = [
        Column(*split_label(label or f"column_{at + 1}"), label, [row.cells[at] for row in rows])
        for at, label in enumerate(labels)
    ]
    table = Table(source, columns, [row.line for row in rows], notes, options, delimiter != ";")
    _rename(table)
    for name, scale in options.scales.items():
        table.column(name).cells = [float(f"{x * scale:.15g}") for x in table.numbers(name)]
    table.columns = [c for c in table.columns if c.header or any(x is not None for x in c.cells)]
    return table


def _split(
    data: bytes, source: str, options: TableOptions, notes: list[str]
) -> tuple[list[str], list[Row], str | None]:
    for start, kind in _FOREIGN.items():
        if data.startswith(start):
            raise InputError(f"{source}: this is {kind}.")
    delimiter = None
    if data.startswith(b"PK\x03\x04"):
        rows = split_workbook(data, source, options.sheet, notes)
    else:
        text, note = decode(data, source, options.encoding)
        notes += [note] if note else []
        if looks_like_json(text):
            return *split_json(text, source), None
        rows, delimiter = split_text(text, source, options.delimiter)
    return *find_table(rows, source, options, notes), delimiter


def _lengthened(
    labels: list[str], rows: list[Row], wide: tuple[str, str], source: str
) -> tuple[list[str], list[Row]]:
    """Give each cell under a numeric header a row. Other columns describe the row's asset."""
    across = [at for at, label in enumerate(labels) if is_datum(label)]
    if not across:
        raise InputError(f"{source}: --wide needs headers that are numbers or dates. None is.")
    kept = [at for at in range(len(labels)) if at not in across]
    names = [labels[at] for at in kept]
    if not kept:
        raise InputError(f"{source}: --wide needs a first column that names the assets. Add one.")
    if "asset" not in map(field_key, names):
        names[0] = "asset"
    long = [
        Row(line, [*(cells[each] for each in kept), labels[at], cells[at]])
        for line, cells in rows
        for at in across
        if cells[at] is not None
    ]
    return [*names, *wide], long


def _rename(table: Table) -> None:
    """Apply all the renamings at once, so that two names can be swapped."""
    renamed, used = [], []
    for label, origin in table.options.columns.items():
        if not _pick(table, origin) and _pick(table, label):
            label, origin = origin, label  # Written the other way round, it can mean only this.
        name, unit = split_label(label)
        if column := _pick(table, origin):
            used.append(id(column))
            renamed.append(replace(column, name=name, unit=unit or column.unit, header=label))
        else:
            parts = [table.numbers(part.strip(), unit) for part in origin.split("+")]
            renamed.append(Column(name, unit, label, [*map(sum, zip(*parts, strict=True))]))
    taken = {field_key(column.name) for column in renamed}
    kept = [c for c in table.columns if id(c) not in used and field_key(c.name) not in taken]
    table.columns = kept + renamed


def _pick(table: Table, origin: str) -> Column | None:
    found = table.find(origin)
    if not found and origin.isdecimal() and 1 <= int(origin) <= len(table.columns):
        return table.columns[int(origin) - 1]
    return found
