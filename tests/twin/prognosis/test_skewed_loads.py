"""Lives under loads whose rare values do much of the damage, against every slice being drawn."""

import numpy as np
import pytest
from scipy import stats

from tests.support.models import lives, model, quantiles

LOADS = {
    "lognormal(1, 0.5)": stats.lognorm(0.5),
    "exponential(1)": stats.expon(),
    "bernoulli(0.05)": stats.bernoulli(0.05),
}


@pytest.mark.parametrize("readings", [0, 2000])
@pytest.mark.parametrize("prior", LOADS)
def test_the_interval_keeps_the_scatter_that_rare_loads_give(prior, readings):
    rng, load, life = np.random.default_rng(0), LOADS[prior], 600
    limit = life * load.moment(3) - 0.5
    history = rng.permutation(load.ppf((np.arange(readings) + 0.5) / max(readings, 1)))
    wearing = model(
        f"""
        parameters.m = "normal(3, 1e-6)"
        inputs.load.prior = "{prior}"
        states.wear.rate = "load ** m"
        monitors.worn.fails_when = "wear >= {limit + (history**3).sum()}"
        """,
        horizon=10_000,
    )
    taken = [(clock, "load", value) for clock, value in enumerate(history, 1)]
    low, _, high = quantiles(lives(wearing, taken, particles=2000).rul)
    damage = np.cumsum(load.rvs((1000, 2 * life), random_state=rng) ** 3, axis=1)
    direct = (damage < limit).sum(axis=1)
    assert 0.8 < np.mean((low <= direct) & (direct <= high)) < 0.99
