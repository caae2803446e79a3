"""Telling a model file from a configuration, which are both TOML."""

from pathlib import Path

from connectors.text import read_text
from connectors.tomlfile import parse_toml


def is_config(file: Path | str | None) -> bool:
    keys = _keys(file)
    return "clock" not in keys and bool(keys & {"models", "mqtt", "sources"})


def is_model(file: Path | str | None) -> bool:
    keys = _keys(file)
    return "clock" in keys and "models" not in keys


def _keys(file: Path | str | None) -> set[str]:
    if file is None or not Path(file).is_file():
        return set()
    return set(parse_toml(read_text(Path(file)), str(file)))
