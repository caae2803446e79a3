"""Single precision for the powers and exponentials in a rate, where it is harmless.

They are most of the cost of a step, and four times as fast in single precision. The result is then
off by about a part in a million. That is used only where nothing can magnify the error: on the way
up to the rate there are products and sums of like sign, and never a difference.
"""

from typing import Any

import numpy as np

from filters.arrays import largest, smallest
from twin.model.expr import operations as ops
from twin.model.expr.nodes import Node, call, rewrite, walk
from twin.model.expr.operations import Operation
from twin.model.expr.traits import is_nonnegative

_WORTHWHILE = 500
_RANGE = 60.0
"""The largest exponent whose result is a normal single-precision number, with room to spare."""


def _is_worthwhile(values: Any) -> bool:
    return isinstance(values, np.ndarray) and values.size >= _WORTHWHILE


def _single_exp(single: Any) -> Any:
    """Give None if an exponent is out of range."""
    if -_RANGE < smallest(single) <= largest(single) < _RANGE:
        return np.exp(single, out=single).astype(np.float64)
    return None


def _exp(exponent: Any) -> Any:
    quick = _single_exp(exponent.astype(np.float32)) if _is_worthwhile(exponent) else None
    return np.exp(exponent) if quick is None else quick


def _modest(exponent: Any) -> Any:
    """Give an exponent in single precision, or None if it would magnify its base's rounding."""
    single = np.asarray(exponent, np.float32)
    return single if -30 < smallest(single) <= largest(single) < 30 else None


def _power(base: Any, exponent: Any, modest: Any) -> Any:
    if modest is not None and (_is_worthwhile(base) or _is_worthwhile(modest)):
        single = np.asarray(base, np.float32)
        if smallest(single) > 1e-30 and (quick := _single_exp(np.log(single) * modest)) is not None:
            return quick
    return ops.POWER.apply(base, exponent)


def _whole_power(base: Any, exponent: float) -> Any:
    if exponent in (3, 4):
        square = base * base
        return square * (base if exponent == 3 else square)
    return np.power(base, exponent)


_MODEST = Operation("modest", _modest, folds=False)
_QUICK = {
    ops.EXP: Operation("quick_exp", _exp, nonnegative=True),
    ops.POWER: Operation("quick_pow", _power, 3, nonnegative=True),
    ops.WHOLE_POWER: Operation("quick_whole_power", _whole_power, 2),
}
_PASSES_ON = {
    ops.MULTIPLY: (0, 1),
    ops.DIVIDE: (0, 1),
    ops.NEGATE: (0,),
    ops.ABS: (0,),
    ops.EXPM1: (0,),
    ops.LOG1P: (0,),
    ops.MIN: (0, 1),
    ops.MAX: (0, 1),
    ops.SQRT: (0,),
    ops.POWER: (0,),
    ops.WHOLE_POWER: (0,),
    ops.WHERE: (1, 2),
    ops.WEIGH: (0,),
}
"""The arguments whose relative error an operation hands on without magnifying it much."""


def quickened(root: Node, *, is_noise: bool = False) -> Node:
    """Give the quick form of an expression. In a random deviation, a difference is harmless too."""
    root, quick = rewrite(root, _in_quick_form), dict[Node, Node]()
    for node in walk([root]):
        if node.operation is None:
            quick[node] = node
            continue
        safe = _PASSES_ON.get(node.operation, ())
        is_sum = node.operation in (ops.ADD, ops.SUBTRACT)
        if is_sum and (is_noise or is_nonnegative(node)):
            safe = (0, 1)
        args = [quick[arg] if at in safe else arg for at, arg in enumerate(node.args)]
        if node.operation is ops.POWER:
            args.append(call(_MODEST, args[1]))
        quick[node] = call(_QUICK.get(node.operation, node.operation), *args)
    return quick[root]


def _in_quick_form(node: Node) -> Node:
    quick = node.operation and node.operation.quick
    return call(quick, *node.args) if quick else node
