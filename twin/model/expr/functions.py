"""The functions that a model file brings: its laws, tables and surrogates."""

import ast
import tomllib
from collections.abc import Mapping
from functools import cache, partial
from importlib.resources import files
from operator import itemgetter
from typing import Any

import numpy as np

from connectors.errors import InputError, at
from twin.model.expr.distributions import FAMILIES, random
from twin.model.expr.nodes import Node, call
from twin.model.expr.operations import Operation
from twin.model.expr.parser import Law, Lookup, syntax_tree
from twin.model.expr.surrogate import Surrogate, SurrogateSpec
from twin.model.expr.tables import lookup
from twin.model.schema.spec import ModelSpec


def functions_of(spec: ModelSpec) -> dict[str, Law | Lookup]:
    own: dict[str, Law | Lookup] = {}
    sections: dict[str, Mapping[str, Law | Lookup]] = {
        "laws": _laws(spec.laws),
        "tables": {name: lookup(name, table) for name, table in spec.tables.items()},
        "surrogates": {name: _surrogate(name, each) for name, each in spec.surrogates.items()},
    }
    for section, functions in sections.items():
        for name in own.keys() & functions.keys():
            raise InputError(f"{section}.{name}: another function has this name. Rename one.")
        own |= functions
    return {**library(), **own}


@cache
def library() -> dict[str, Law]:
    """Read the laws that come with the package."""
    return _laws(tomllib.loads((files("twin.model.expr") / "laws.toml").read_text("utf-8"))["laws"])


def _laws(written: Mapping[str, str]) -> dict[str, Law]:
    laws = {}
    for heading, body in written.items():
        with at(f'laws."{heading}"'):
            match syntax_tree(heading):
                case ast.Call(ast.Name(name), args, []) if all(type(a) is ast.Name for a in args):
                    laws[name] = Law(tuple(map(ast.unparse, args)), syntax_tree(body))
                case _:
                    raise InputError('write the key as a call, such as "square(x)".')
    return laws


def _surrogate(name: str, spec: SurrogateSpec) -> Lookup:
    """Make a surrogate a normal about its prediction. One pass gives both mean and deviation."""
    surrogate, arity = Surrogate(spec), len(spec.inputs)
    quick = Operation(name, partial(surrogate.predict, real=np.float32), arity, folds=False)
    predict = Operation(name, surrogate.predict, arity, folds=False, quick=quick)

    def draw(fresh: Any, *args: Node) -> Node:
        both = call(predict, *args)
        return random(FAMILIES["normal"], fresh(), call(_MEAN, both), call(_DEVIATION, both))

    return Lookup(spec.inputs, draw)


_MEAN = Operation("mean", itemgetter(0))
_DEVIATION = Operation("sd", itemgetter(1), nonnegative=True)
