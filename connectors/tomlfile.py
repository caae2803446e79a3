"""TOML files, with one message in plain words for whatever is wrong in them."""

import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, get_args, get_origin

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from connectors.errors import InputError, suggest

_INVISIBLE = re.compile("[\u200b-\u200d\u2060\ufeff]")
_ODD_SPACE = re.compile("[\xa0\u2000-\u200a\u202f\u3000]")

# What a line that does not parse looks like, and the mend. Lines are never quoted: they may
# hold a password.
_MENDS = [
    ("[\u2018\u2019“”„«»]", 'curly quotes are not TOML. Retype them as straight quotes (")'),
    ("[\u2212\u2013\u2014]", "a typographic dash is not a minus sign. Retype it as -"),
    (
        r"=\s*[-+]?\d+,\d",
        "a number has a comma in it. Write decimals with a point (1.5) and thousands as 1_000",
    ),
    (r"=\s*[-+]?(\.\d|\d+\.(?!\d))", "a decimal point needs a digit on each side, as in 0.5"),
    (r"=\s*(True|False|TRUE|FALSE)\b", "write true and false in lower case"),
    (r'=\s*"[^"]*\\', "a backslash starts an escape. Use / or put the text in 'single quotes'"),
    (r"=\s*(#.*)?$", "the value is missing after ="),
    (r'^[^"]*("[^"]*"[^"]*)*"[^"]*$', 'a quote is not closed. Add the missing "'),
    (r"^\s*(//|;)", "comments start with #"),
    (r"^\s*[\w.-]+\s*:", "write key = value, with = in place of the colon"),
    (
        r"^[^=]*=\s*(?!true\b|false\b)([^\W\d]|[-+]?[\d.]+\s*[^\d\s#._,eE\]}])",
        'text and expressions need quotes, as in key = "text"',
    ),
]

_EXPECTED = {
    "bool": "true or false",
    "dict": "a table of keys and values",
    "float": "a number",
    "finite": "a finite number",
    "int": "a whole number",
    "list": "a list in [brackets]",
    "model": "a table of keys and values",
    "path": "a path in quotes",
    "string": "text in quotes",
    "tuple": "a list in [brackets]",
}


def parse_toml(text: str, source: str) -> dict[str, Any]:
    """Parse TOML, forgiving the invisible characters that come with pasted text."""
    try:
        return _load(unicodedata.normalize("NFC", text))
    except RecursionError:
        raise InputError(f"{source}: brackets are nested too deeply. Flatten them.") from None
    except ValueError as error:
        raise InputError(f"{source}: {_diagnose(text, str(error))}.") from None


def _load(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        return tomllib.loads(_ODD_SPACE.sub(" ", _INVISIBLE.sub("", text)))


def _diagnose(text: str, complaint: str) -> str:
    lines = text.rstrip().split("\n")
    place = re.search(r"at line (\d+)", complaint)
    number = min(int(place[1]), len(lines)) if place else len(lines)
    cause = complaint.partition(" (at ")[0]
    if re.search("overwrite|twice|Duplicate|redefine", cause):
        return f"line {number}: this key or section is given twice. Remove or rename one"
    for pattern, mend in _MENDS:
        if re.search(pattern, lines[number - 1][:1000]):
            return f"line {number}: {mend}"
    return f"line {number}: this is not valid TOML: {cause[0].lower()}{cause[1:]}. Mend the line"


def explain(error: ValidationError, source: str, schema: type[BaseModel]) -> InputError:
    """Tell the most useful of pydantic's findings. No value is echoed: it may be a secret."""
    found = [(detail, *_follow(schema, detail["loc"])) for detail in error.errors()]
    # A misspelt key is also reported as a missing one, and a union fails once for each member:
    # the unknown key, or else the member that got furthest, is what the writer meant.
    unknown = [each for each in found if each[0]["type"] == "extra_forbidden"]
    near = [each for each in found if each[1][: len(found[0][1])] == found[0][1]]
    detail, path, keys = max(
        unknown[:1] or near, key=lambda each: (len(each[1]), _expected(each[0]) is None)
    )
    if detail["type"] == "extra_forbidden":
        key = str(path.pop())
        cause = f'unknown key "{key}". {suggest(key, keys)}'
    elif detail["type"] == "missing":
        cause = f'the key "{path.pop()}" is missing. Add it.'
    elif _expected(detail):
        kinds = dict.fromkeys(_expected(other) for other, at, _ in found if at == path)
        cause = f"this must be {' or '.join(kind for kind in kinds if kind)}."
    else:
        cause = re.sub(r"^(Value error|Assertion failed), ", "", detail["msg"])
        cause = re.sub(r"^\w+ should", "this must", cause).replace(" after validation", "")
        cause += "" if cause.endswith((".", "?")) else "."
    place = "".join(f"[{key + 1}]" if isinstance(key, int) else f".{key}" for key in path)
    return InputError(": ".join(part for part in (source, place.removeprefix("."), cause) if part))


def _expected(detail: ErrorDetails) -> str | None:
    kind, _, problem = detail["type"].partition("_")
    wrong_kind = problem in {"type", "parsing", "from_float", "number", "attributes_type"}
    return _EXPECTED.get(kind) if wrong_kind else None


def _follow(schema: Any, location: Sequence[str | int]) -> tuple[list[str | int], list[str]]:
    """Give a location as the file spells it, and the keys that its last table allows.

    Pydantic puts the names of union members among the keys; those are left out.
    """
    path: list[str | int] = []
    keys: list[str] = []
    for index, step in enumerate(location):
        members = list(_members(schema))
        if len(members) > 1:
            schema = _member_named(str(step), members)
            continue
        schema = members[0]
        if isinstance(schema, type) and issubclass(schema, BaseModel):
            fields = {field.alias or name: field for name, field in schema.model_fields.items()}
            keys = list(fields)
            if step in fields:
                schema = fields[str(step)].annotation
            elif index < len(location) - 1:
                continue
        else:
            inner = [each for each in get_args(schema) if each is not Ellipsis]
            schema = inner[-1] if inner else Any
        if step != "[key]":
            path.append(step)
    return path, keys


def _members(annotation: Any) -> Iterator[Any]:
    """Unwrap `Annotated`, unions and `None`."""
    wrapper = getattr(get_origin(annotation), "__name__", "")
    if wrapper == "Annotated":
        yield from _members(get_args(annotation)[0])
    elif wrapper in {"Union", "UnionType"}:
        for member in get_args(annotation):
            if member is not type(None):
                yield from _members(member)
    else:
        yield annotation


def _member_named(label: str, members: list[Any]) -> Any:
    named: Mapping[str, Any] = {getattr(each, "__name__", ""): each for each in members}
    return next((named[word] for word in re.findall(r"\w+", label) if word in named), Any)
