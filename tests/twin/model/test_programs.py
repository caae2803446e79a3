"""What the compiler does for speed changes no value."""

from operator import itemgetter

import numpy as np
import pytest

from twin.model.dynamics.algebra import tidied
from twin.model.dynamics.tiles import in_tiles
from twin.model.expr import operations as ops
from twin.model.expr.nodes import Kind, call, leaf, stepwise, walk
from twin.model.expr.operations import Operation
from twin.model.expr.program import Formula, Program, Tier

LOAD, WEIGHTS = leaf(Kind.READING, "load"), leaf(Kind.READING, "")
ERROR, SIZE = leaf(Kind.HELD, "error"), leaf(Kind.STATE, "size")
LOOSE, CRACKED = leaf(Kind.MODE, "loose"), leaf(Kind.MODE, "cracked")


@pytest.mark.parametrize("particles", [1, 300, 9000, 70_000])
def test_a_mean_in_tiles_is_the_mean_over_all_slices(particles):
    rng, stress = np.random.default_rng(0), LOAD + 0.1 * ERROR
    laws = [call(ops.EXP, stress * SIZE), stepwise(stress + SIZE, [3.0, 4.0], [0.5, 1, 2]), stress]
    means = in_tiles([call(ops.WEIGH, law, WEIGHTS) for law in laws], lambda node: Tier.POINT)
    assert [mean.operation.name for mean in means] == ["tiled mean", "tiled mean", "weigh"]
    load, weights = np.linspace(0, 4, 23)[:, None], rng.dirichlet(np.ones(23))[:, None]
    error, size = rng.normal(size=(23, particles)), rng.random(particles)
    found = Formula(means)({LOAD: load, WEIGHTS: weights, ERROR: error, SIZE: size})
    stress = load + 0.1 * error
    steps = np.array([0.5, 1, 2])[np.digitize(stress + size, [3, 4])]
    for mean, values in zip(found, [np.exp(stress * size), steps, stress], strict=True):
        assert mean == pytest.approx((values * weights).sum(axis=0))


def test_arithmetic_on_two_columns_of_a_table_is_done_to_the_table():
    one, other = (stepwise(SIZE, [1.0, 2.0], levels) for levels in ([1, 2, 3], [4, 0, 6]))
    node = tidied(one / (one + other))
    assert [each.operation.name for each in walk([node]) if each.operation] == ["cell", "pick"]
    assert Formula([node])({SIZE: np.array([0.5, 1, 7])})[0] == pytest.approx([0.2, 1, 1 / 3])


def test_what_depends_on_a_mode_is_computed_again_only_when_it_may_have_changed():
    calls = []
    costly = call(Operation("costly", lambda x: calls.append(x) or x), LOOSE * LOAD)
    tiers = {Kind.MODE: Tier.STEP, Kind.READING: Tier.SEGMENT}
    frame = Program({"rate": [costly * SIZE + CRACKED]}, tiers).start({})
    loose = np.array([0.0, 1])

    def rate(cracked):
        frame.load(Tier.STEP, {LOOSE: loose, CRACKED: cracked})
        return frame.run("rate", {SIZE: 10})[0].tolist(), len(calls)

    frame.load(Tier.SEGMENT, {LOAD: 2})
    assert [rate(0), rate(0), rate(1)] == [([0, 20], 1), ([0, 20], 1), ([1, 21], 1)]
    loose[0] = 1
    assert rate(1) == ([21, 21], 2)
    frame.load(Tier.SEGMENT, {LOAD: 3})
    assert rate(1) == ([31, 31], 3)


def test_two_means_may_share_an_operation_that_gives_several_arrays():
    """A surrogate's mean and sd go to different terms of a law that is linear in it."""
    both = call(Operation("both", lambda x: (2 * x, 3 * x), folds=False), LOAD + ERROR * SIZE)
    parts = [call(Operation("part", itemgetter(at)), both) for at in (0, 1)]
    means = in_tiles([call(ops.WEIGH, part, WEIGHTS) for part in parts], lambda node: Tier.POINT)
    error, load = np.random.default_rng(0).normal(size=(20, 9000)), np.arange(20.0)[:, None]
    values = {LOAD: load, WEIGHTS: np.full((20, 1), 0.05), ERROR: error, SIZE: 1.0}
    expected = np.outer([2, 3], (load + error).mean(axis=0))
    assert Formula(means).rows(values, 9000) == pytest.approx(expected)
