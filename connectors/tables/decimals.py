"""Decimal marks and thousands separators, proved from the table and never guessed."""

import re
from collections.abc import Iterable
from typing import Any

from connectors.errors import InputError
from connectors.values import shown, split_quantity

_SPACES = " \xa0\u202f\u2009'\u2019"
_GROUPING = {".": "," + _SPACES, ",": "." + _SPACES}
_SPELLING = {
    mark: re.compile(
        rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+)(?:[{mark}]\d*)?(?:[eE][-+]?\d+)?"
    )
    for mark, groups in _GROUPING.items()
}
_PLAIN = {
    mark: str.maketrans({**dict.fromkeys(groups), mark: "."}) for mark, groups in _GROUPING.items()
}


def proven_marks(cells: Iterable[Any]) -> set[str]:
    """Find the decimal marks that some cell proves: 1,5 does, and 1,500 does not."""
    proven = set()
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell):
            number = _split(cell)[0]
            fits = [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(number)]
            if len(fits) == 1 and len(number) > 1:
                proven.add(fits[0])
    return proven


def respell(cell: str, mark: str | None, *, point_is_usual: bool) -> str:
    """Rewrite a number with a decimal point and no grouping. Other text is left alone."""
    number, unit = _split(cell)
    if not any(character.isdigit() for character in number):
        return cell
    plain = {m: number.translate(_PLAIN[m]) for m in _SPELLING if _SPELLING[m].fullmatch(number)}
    if not plain:
        return cell
    if mark and mark not in plain:
        raise InputError(
            f'{shown(cell)} does not fit the decimal mark "{mark}" of this table.'
            " Mend it, or give --decimal."
        )
    if not mark and len(set(plain.values())) > 1 and not (point_is_usual and "." in number):
        raise InputError(
            f"{shown(cell)} could be {' or '.join(plain.values())}."
            ' Name the decimal mark with --decimal . or --decimal ","'
        )
    return f"{plain[mark or next(iter(plain))]} {unit}".strip()


def _split(cell: str) -> tuple[str, str]:
    cell = cell.replace("\u2212", "-")
    if cell[-1:].isdigit() and not re.search(r"[^\W\deE]", cell):
        return cell, ""
    return split_quantity(cell) or (cell, "")
