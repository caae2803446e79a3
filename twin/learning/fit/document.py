"""Editing a model file, so that what the fit does not change stays as its author wrote it."""

import ast
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import tomlkit
from tomlkit.items import InlineTable

from twin.model.agents import Agent
from twin.model.expressions import syntax_tree
from twin.model.fields import Expression


class Place(NamedTuple):
    """Where an agent is written. The copies of a component share one place."""

    parent: tuple[str, ...]
    section: str
    key: str

    @classmethod
    def of(cls, agent: Agent) -> "Place":
        *parent, section, key = agent.place.removesuffix(".rates").split(".")
        return cls(("components", ".".join(parent[1:])) if parent else (), section, key)

    def beside(self, section: str, suffix: str) -> "Place":
        return Place(self.parent, section, f"{self.key}_{suffix}")

    @property
    def path(self) -> tuple[str, ...]:
        return (*self.parent, self.section, self.key)

    @property
    def label(self) -> str:
        """Give a name that is unique in the whole file."""
        return "_".join([*filter(str.isidentifier, self.parent[1:]), self.key])


class Document:
    """A model file, with its comments."""

    def __init__(self, text: str) -> None:
        self.root = tomlkit.parse(text.rstrip("\r\n").replace("\r\n", "\n") + "\n")

    @property
    def text(self) -> str:
        return tomlkit.dumps(self.root)

    def get(self, *path: str) -> Any:
        value: Any = self.root
        for key in path:
            if not isinstance(value, dict) or key not in value:
                return None
            value = value[key]
        return value.unwrap() if hasattr(value, "unwrap") else value

    def put(self, path: Iterable[str], value: Any, note: str = "") -> None:
        """Set a value, making the tables on the way. An author's comment outranks the note."""
        *keys, last = path
        table: Any = self.root
        for key in keys:
            if key not in table:
                inline = isinstance(table, InlineTable)
                table[key] = tomlkit.inline_table() if inline else tomlkit.table()
            table = table[key]
        if isinstance(value, dict) and isinstance(table, InlineTable):
            value = inline(value)
        table[last] = value
        if note and not isinstance(table, InlineTable) and not table[last].trivia.comment:
            table[last].comment(note).trivia.comment_ws = "  "

    def remove(self, *path: str) -> None:
        if self.get(*path) is not None:
            table: Any = self.root
            for key in path[:-1]:
                table = table[key]
            del table[path[-1]]

    def put_short(self, place: Place, key: str, value: Expression, note: str = "") -> None:
        """Set an entry that may be written as a bare expression, or as a table with `key`."""
        is_table = isinstance(self.get(*place.path), dict)
        self.put([*place.path, key] if is_table else place.path, value, note)


def inline(fields: Mapping[str, Any]) -> InlineTable:
    table = tomlkit.inline_table()
    table.update(fields)
    return table


def split_factor(expression: Expression) -> tuple[float, str]:
    """Split an expression into its leading number and the rest, which is "" or starts with " *"."""
    if not isinstance(expression, str):
        return float(expression), ""
    tree = first = syntax_tree(expression)
    while isinstance(first, ast.BinOp) and isinstance(first.op, ast.Mult | ast.Div):
        first = first.left
    if isinstance(first, ast.Constant) and isinstance(first.value, int | float):
        return float(first.value), ast.unparse(tree).removeprefix(ast.unparse(first))
    return 1.0, f" * {bracketed(expression)}"


def bracketed(expression: Expression) -> str:
    """Write an expression on one line, fit to be a factor."""
    tree = syntax_tree(str(expression))
    is_sum = isinstance(tree, ast.BinOp) and not isinstance(tree.op, ast.Mult | ast.Div | ast.Pow)
    is_bare = isinstance(tree, ast.BinOp | ast.Call | ast.Name | ast.Constant) and not is_sum
    text = ast.unparse(tree)
    return text if is_bare else f"({text})"


def arguments(expression: str, functions: Iterable[str]) -> list[list[str]]:
    """Give the arguments of each call of some distributions: the centre, then the spread."""
    calls = _calls(syntax_tree(expression), functions)
    return [[ast.unparse(arg) for arg in call.args] for call in calls]


def with_arguments(expression: str, functions: Iterable[str], new: dict[int, str]) -> str:
    """Replace some arguments, by position, in the first call of some distributions."""
    tree = syntax_tree(expression)
    call = _calls(tree, functions)[0]
    for at, text in new.items():
        call.args[at] = ast.Name(text)
    return ast.unparse(tree)


_POSITIONS = {"mean": 0, "median": 0, "sd": 1, "sigma": 1, "scale": 1, "df": 2}


def _calls(tree: ast.expr, functions: Iterable[str]) -> list[ast.Call]:
    names = set(functions)
    calls = [
        node
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) and node.func.id in names
    ]
    for call in calls:
        named = sorted(call.keywords, key=lambda keyword: _POSITIONS[keyword.arg or ""])
        call.args, call.keywords = [*call.args, *(keyword.value for keyword in named)], []
    return calls
