"""Text files as people save them: any Unicode form, legacy code pages, any line ending."""

import codecs
import re
from pathlib import Path

from connectors.errors import InputError

# UTF-32 comes first because its little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_PADDING = re.compile(
    r"(?<!\x00)\x00++(?![\w.])"
)  # Loggers pad a cell or the last block with zeros.
_WESTERN_SIGNS = frozenset("°µ²³±§·©®€½¼¾«»\xa0\u00d7\u2013\u2014\u2018\u2019“”„…")


def read_bytes(path: str | Path) -> bytes:
    """Read a file, or say in plain words why it cannot be read."""
    try:
        return Path(path).read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: there is no such file. Check the name and folder.") from None
    except IsADirectoryError:
        raise InputError(f"{path}: this is a folder. Name a file in it.") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_text(path: str | Path, encoding: str | None = None) -> str:
    """Read a text file. Lines end in a bare newline, and there is no byte-order mark."""
    return decode(read_bytes(path), str(path), encoding)[0]


def decode(data: bytes, source: str, encoding: str | None = None) -> tuple[str, str | None]:
    """Decode a file, and give a note if its code page had to be assumed."""
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    known = marked or encoding or _unmarked_wide(data)
    note = None
    try:
        text = data.decode(known or "utf-8")
    except LookupError:
        raise InputError(
            f'{source}: unknown encoding "{encoding}". Try utf-8, cp1252, cp1251 or shift_jis.'
        ) from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        text = "" if known else data.decode("cp1252", errors="replace")
        if not _looks_western(text):
            raise InputError(
                f"{source}: line {line}: this is not {known or 'UTF-8'} text. Save the file as"
                " UTF-8, or name a table's code page with --encoding (such as cp1251 or shift_jis)."
            ) from None
        note = (
            f"{source}: line {line} is not UTF-8, so the file was read as Windows-1252."
            " If names look wrong, give --encoding."
        )
    text = _PADDING.sub("", text) if "\x00" in text else text.removesuffix("\x1a")
    if re.search("[\x00-\x08]", text):
        raise InputError(f"{source}: this is not a text file. Save it as UTF-8 text.")
    lines = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return _unfenced(lines.lstrip("\ufeff")), note


def _unfenced(text: str) -> str:
    """Text copied from a web page may bring its code fence. Blank it, to keep line numbers."""
    fenced = re.fullmatch(r"```\w*(\n.*\n)```\s*", text, re.DOTALL)
    return fenced[1] if fenced else text


def _unmarked_wide(data: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 by where the zero bytes of ASCII characters fall."""
    head = data[:400]
    zeros = "".join("0" if 2 * head[at::4].count(0) > len(head[at::4]) else "x" for at in range(4))
    forms = {"x000": "utf-32-le", "000x": "utf-32-be", "x0x0": "utf-16-le", "0x0x": "utf-16-be"}
    return forms.get(zeros)


def _looks_western(text: str) -> bool:
    """Other scripts read as Windows-1252 turn into runs of accents and stray signs."""
    run = 0
    for character in text:
        if character.isascii() or character in _WESTERN_SIGNS:
            run = 0
        elif not character.isalpha() or character == "ƒ" or (run := run + 1) > 2:
            return False
    return bool(text)
