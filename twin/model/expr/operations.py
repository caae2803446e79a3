"""The vectorised operations that expressions are made of."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, reduce
from typing import Any

import numpy as np
from scipy import special

from filters.arrays import smallest

TINY = 1e-300
"""The least base of a fractional power.

A load below zero then does no damage, where it would give NaN; and growth like `sqrt(size)` can
leave a size of exactly zero, as it does in nature.
"""


@dataclass(frozen=True, eq=False)
class Operation:
    """A function of arrays, with what the compiler may assume about it."""

    name: str
    apply: Callable[..., Any]
    arity: int = 1
    truths: int = 0
    """How many of the leading arguments are conditions."""
    gives_truth: bool = False
    nonnegative: bool = False
    smooth: bool = True
    folds: bool = True
    """Whether numbers alone give a number."""
    has_corners: bool = False
    """Whether it is a broken line: smooth enough to integrate, but not to follow a slope along."""
    quick: "Operation | None" = None
    """A form in single precision, whose rounding matters to finite differences alone."""


@dataclass(frozen=True, eq=False)
class Table(Operation):
    """Reads a grid of values."""

    turns: tuple[tuple[float, ...], ...] = ()
    """For each argument, the inner points at which the values change direction."""


@dataclass(frozen=True, eq=False)
class Pick(Operation):
    """Gives the value that its argument numbers, from 0."""

    values: tuple[float, ...] = ()


@lru_cache(maxsize=1024)
def pick(values: tuple[float, ...]) -> Pick:
    table = np.array(values)
    return Pick(
        "pick",
        lambda cell: table.take(np.asarray(cell, np.intp)),
        nonnegative=min(values) >= 0,
        smooth=False,
        values=values,
    )


def _floored(base: Any) -> Any:
    """Raise a base to `TINY`. Finding that none needs it is the quicker."""
    is_above = isinstance(base, np.ndarray) and base.size and smallest(base) >= TINY
    return base if is_above else np.maximum(base, TINY)


def _cell(value: Any, *edges: Any) -> Any:
    """Count the rising edges that a value has reached. For a few, this far outruns a search."""
    left = np.min_scalar_type(len(edges)).type(len(edges))
    return reduce(lambda count, edge: count - np.less(value, edge).view(np.uint8), edges, left)


def _test(name: str, apply: Callable[..., Any], arity: int = 2, truths: int = 0) -> Operation:
    return Operation(name, apply, arity, truths, gives_truth=True, nonnegative=True, smooth=False)


def _tabulated(quantile: Callable[..., Any]) -> Callable[..., Any]:
    """Interpolate a slow function of a normal score whenever its shape is one number."""
    scores = np.linspace(-8, 8, 8001)

    @lru_cache(maxsize=64)
    def table(*shape: float) -> Any:
        values = quantile(scores, *shape)
        return values, np.diff(values, append=values[-1])

    def apply(score: Any, *shape: Any) -> Any:
        score = np.clip(score, -8, 8)
        if any(np.ndim(part) for part in shape):
            return quantile(score, *shape)
        # The grid is even, so this needs no search, as `np.interp` does.
        (values, rises), position = table(*map(float, shape)), (score + 8) * 500
        below = np.fmax(position, 0).astype(np.intp)
        return values.take(below) + (position - below) * rises.take(below)

    return apply


def _weigh(values: Any, weights: Any) -> Any:
    """Take the weighted sum down the first axis of the weights."""
    if np.ndim(values) < weights.ndim:
        return values * weights.sum(axis=0)
    if weights.size == len(weights):
        return (weights.ravel() @ values.reshape(len(values), -1)).reshape(values.shape[1:])
    return np.einsum("i...,i...->...", values, weights)


def _poisson_quantile(score: Any, mean: Any) -> Any:
    level = special.ndtr(np.clip(score, -8, 8))
    if np.ndim(mean) == 0 and 0 <= mean < 1000:
        counts = np.arange(int(mean + 10 * mean**0.5) + 20)
        return np.searchsorted(special.pdtr(counts, mean), level).astype(float)
    count = np.maximum(np.ceil(np.nan_to_num(special.pdtrik(level, mean))) - 1, 0)
    return count + (special.pdtr(count, mean) < level)


ADD = Operation("add", np.add, 2)
SUBTRACT = Operation("subtract", np.subtract, 2)
MULTIPLY = Operation("multiply", np.multiply, 2)
DIVIDE = Operation("divide", np.divide, 2)
NEGATE = Operation("negate", np.negative)
MODULO = Operation("mod", np.mod, 2, smooth=False)
POWER = Operation("pow", lambda x, y: np.power(_floored(x), y), 2, nonnegative=True)
WHOLE_POWER = Operation("whole_power", np.power, 2)
SQRT = Operation("sqrt", lambda x: np.sqrt(_floored(x)), nonnegative=True)
EXP = Operation("exp", np.exp, nonnegative=True)
EXPM1 = Operation("expm1", np.expm1)
LOG = Operation("log", np.log)
LOG1P = Operation("log1p", np.log1p)
ABS = Operation("abs", np.abs, nonnegative=True, smooth=False)
MIN = Operation("min", np.minimum, 2, smooth=False)
MAX = Operation("max", np.maximum, 2, smooth=False)
FLOOR = Operation("floor", np.floor, smooth=False)
CEIL = Operation("ceil", np.ceil, smooth=False)
ROUND = Operation("round", np.round, smooth=False)
SIGN = Operation("sign", np.sign, smooth=False)
CELL = Operation("cell", _cell, smooth=False)
WEIGH = Operation("weigh", _weigh, 2, folds=False)

LESS = _test("less", np.less)
AT_MOST = _test("at_most", np.less_equal)
EQUAL = _test("equal", np.equal)
AND = _test("and", np.logical_and, truths=2)
OR = _test("or", np.logical_or, truths=2)
NOT = _test("not", np.logical_not, arity=1, truths=1)
WHERE = Operation("where", np.where, 3, truths=1)
AS_NUMBER = Operation("number", lambda x: np.asarray(x, float), truths=1, nonnegative=True)

NORMAL_CDF = Operation("normal_cdf", special.ndtr, nonnegative=True)
NORMAL_SCORE = Operation("normal_score", special.ndtri)
LOG_NORMAL_CDF = Operation("log_normal_cdf", special.log_ndtr)
SCORE_OF_LOG = Operation("score_of_log", special.ndtri_exp)
LOG_GAMMA = Operation("lgamma", special.gammaln)
XLOGY = Operation("xlogy", special.xlogy, 2)
GAMMA_CDF = Operation("gamma_cdf", special.gammainc, 2)
BETA_CDF = Operation("beta_cdf", special.betainc, 3)
STUDENT_CDF = Operation("student_cdf", special.stdtr, 2)
GAMMA_QUANTILE = Operation(
    "gamma_quantile",
    _tabulated(lambda z, shape: special.gammainccinv(shape, special.ndtr(-z))),
    2,
    nonnegative=True,
)
BETA_QUANTILE = Operation(
    "beta_quantile",
    _tabulated(lambda z, a, b: special.betaincinv(a, b, special.ndtr(z))),
    3,
    nonnegative=True,
)
STUDENT_QUANTILE = Operation(
    "student_quantile", _tabulated(lambda z, df: special.stdtrit(df, special.ndtr(z))), 2
)
POISSON_QUANTILE = Operation("poisson", _poisson_quantile, 2, nonnegative=True, smooth=False)

FUNCTIONS: dict[str, Operation] = {
    "ln": LOG,
    "arcsin": Operation("asin", np.arcsin),
    "arccos": Operation("acos", np.arccos),
    "arctan": Operation("atan", np.arctan),
} | {
    operation.name: operation
    for operation in [
        *(ABS, CEIL, EXP, EXPM1, FLOOR, LOG, LOG1P, LOG_GAMMA, MAX, MIN, MODULO, NORMAL_CDF),
        *(POWER, ROUND, SIGN, SQRT, WHERE),
        Operation("log10", np.log10),
        Operation("log2", np.log2),
        Operation("cbrt", np.cbrt),
        Operation("hypot", np.hypot, 2, nonnegative=True),
        Operation("sin", np.sin),
        Operation("cos", np.cos),
        Operation("tan", np.tan),
        Operation("asin", np.arcsin),
        Operation("acos", np.arccos),
        Operation("atan", np.arctan),
        Operation("atan2", np.arctan2, 2),
        Operation("sinh", np.sinh),
        Operation("cosh", np.cosh, nonnegative=True),
        Operation("tanh", np.tanh),
        Operation("erf", special.erf),
        Operation("erfc", special.erfc, nonnegative=True),
        Operation("logistic", special.expit, nonnegative=True),
    ]
}
"""The functions that a model file may call by name."""
