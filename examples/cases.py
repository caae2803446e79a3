"""What the three case studies share."""

import argparse
import tomllib
from collections.abc import Iterable, Mapping
from functools import reduce
from pathlib import Path

import tomlkit

import twin


def variant(name: str, changes: Mapping[str, object]) -> twin.Model:
    """Give a bundled model with some dotted keys set. None removes a key."""
    document = tomllib.loads(twin.load_model(name).text)
    for path, value in changes.items():
        *parents, key = path.split(".")
        table = reduce(lambda table, parent: table.setdefault(parent, {}), parents, document)
        if value is None:
            del table[key]
        else:
            table[key] = value
    return twin.parse_model(tomlkit.dumps(document), f"{name} (changed)")


def show(title: str, header: list[str], rows: Iterable[Iterable[object]]) -> None:
    """Print a table that reads well in a terminal and as Markdown."""
    lines = [header, *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    print(f"\n{title}\n")
    for line in lines:
        print("|", " | ".join(map(str.ljust, line, widths)), "|", flush=True)


def plot_file(description: str | None) -> Path | None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--plot", type=Path, help="draw to this .png, .svg or .pdf file")
    return parser.parse_args().plot
