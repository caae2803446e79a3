"""Models whose small chances of failure are known exactly: from a closed form, or by quadrature."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr

from tests.support.models import estimated, model

NOTHING = -math.inf
ONCE = "warn_missions = 1"


class Case(NamedTuple):
    """`chance(u)` is the exact chance of failure within the usage u, after the readings."""

    body: str
    chance: Callable[[float], float]
    mission: float = 1
    horizon: float = 1000
    readings: Sequence = ()
    risk: float = 1e-7
    more: str = ""

    def estimate(self, seed=0, particles=10_000):
        advice = f"\n[advice]\nmission = {self.mission}\nrisk = {self.risk}\n{self.more}"
        whole = model(self.body + advice, horizon=self.horizon)
        return estimated(whole, self.readings, particles, seed)


def _each(section, names, law="normal(0, 1)"):
    key = ".prior" if section == "inputs" else ""
    return "".join(f'{section}.{name}{key} = "{law}"\n' for name in names)


def _fails(condition, name="m"):
    return f'monitors.{name}.fails_when = "{condition}"\n'


TEN = [f"x{at}" for at in range(10)]
SUM = " + ".join(TEN)
RP107, RP111, RP28 = ndtr(-5), 8.035e-7, 1.453e-7
"""The reliability problems of otbenchmark, with their exact chances."""

WELD = """
parameters = { ln_c = "normal(-35.2, 0.5)", stress = "normal(70, 10)" }
states.depth.initial = "exponential(1)"
states.depth.rate = "1e6 * exp(ln_c) * (stress * sqrt(pi * depth)) ** 3.5"
sensors.size = { reads = "lognormal(depth, 0.1)", detection = "1 - exp(-depth / 8)" }
monitors.through.fails_when = "depth >= 20"
"""
"""Of Leroy, Morato and others (2023), in years. The error of sizing is ours."""


def weld(readings=()):
    """By quadrature over the growth factor k and the first depth: d ** -0.75 falls by k a year."""
    now = max((clock for clock, *_ in readings), default=0)
    ln_k, stress = np.linspace(-16, 3, 1500)[:, None], np.linspace(1, 150, 300)
    middle = -35.2 + np.log(0.75e6 * (stress * math.pi**0.5) ** 3.5)
    of_k = stats.norm.pdf(ln_k, middle, 0.5) @ stats.norm.pdf(stress, 70, 10)

    def mass(least):
        """Give the posterior mass of the first depths over some, for each k."""
        ln_d = np.log(least) + (np.log(60) - np.log(least)) * np.linspace(0, 1, 1500)
        density = np.exp(ln_d - np.exp(ln_d))
        for clock, _, size in readings:
            depth = np.maximum(np.exp(-0.75 * ln_d) - np.exp(ln_k) * clock, 1e-9) ** (-4 / 3)
            missed = np.exp(-depth / 8)
            sized = (1 - missed) * stats.norm.pdf(np.log(max(size, 1e-9) / depth), 0, 0.1)
            density *= missed if size == NOTHING else sized
        return of_k @ integrate.trapezoid(density, ln_d)

    whole = []

    def chance(usage):
        whole[:] = whole or [mass(np.full_like(ln_k, 1e-7))]
        return mass((20**-0.75 + np.exp(ln_k) * (now + usage)) ** (-4 / 3)) / whole[0]

    return chance


def wear(readings, noise=0.0, limit=10):
    """Wear = normal(0, 0.2) + normal(0.1, 0.02) t + noise, read to 0.1: a Gaussian process."""
    body = (
        'parameters.k = "normal(0.1, 0.02)"\nsensors.y.reads = "normal(wear, 0.1)"\n'
        f'states.wear = {{ initial = "normal(0, 0.2)", rate = "k", noise = {noise} }}\n'
    ) + _fails(f"wear >= {limit}")
    t, y = (np.array([each[at] for each in readings], float) for at in (0, 2))
    own = 0.2**2 + 0.02**2 * np.outer(t, t) + noise**2 * np.minimum.outer(t, t)
    cross = np.array([own[-1], 0.02**2 * t])
    gain = cross @ np.linalg.inv(own + 0.1**2 * np.eye(len(t)))
    mean = np.array([0.1 * t[-1], 0.1]) + gain @ (y - 0.1 * t)
    spread = np.array([cross[:, -1], [cross[1, -1], 0.02**2]]) - gain @ cross.T

    def chance(usage):
        along = np.array([1, usage])
        if not noise:
            return ndtr((along @ mean - limit) / math.sqrt(along @ spread @ along))
        z = np.stack(np.meshgrid(*[np.linspace(-8, 8, 161)] * 2)).reshape(2, -1)
        start, drift = mean[:, None] + np.linalg.cholesky(spread) @ z
        passed = _first_passage(limit - start, drift, noise, usage)
        return np.average(passed, weights=np.exp(-(z * z).sum(axis=0) / 2))

    return body, chance


def _first_passage(room, drift, noise, usage):
    """Give the chance that a Wiener process has used up some room: the inverse Gaussian's."""
    sd = noise * math.sqrt(usage)
    mirrored = 2 * drift * room / noise**2 + stats.norm.logcdf(-(room + drift * usage) / sd)
    return ndtr((drift * usage - room) / sd) + np.exp(mirrored)


def _slices(chance):
    return lambda usage: -math.expm1(math.ceil(usage - 1e-6) * math.log1p(-chance))


def _shocks(usage):
    counts = np.arange(1, 60)
    return stats.poisson.pmf(counts, 0.002 * usage) @ stats.gamma.sf(1, counts, scale=0.07)


def _gust_on_a_crack(usage):
    z, t = np.linspace(-8, 8, 321), np.arange(math.ceil(usage))[:, None] + 1
    survives = stats.norm.logcdf((100 - 0.01 * np.exp(0.3 * z) * t - 50) / 7).sum(axis=0)
    return np.average(-np.expm1(survives), weights=stats.norm.pdf(z))


def _started(usage):
    """It starts at a Weibull age, and then takes 50 to fail."""
    return -math.expm1(-((max(usage - 50, 0) / 1e4) ** 3))


FEW = [(10, "y", 1.05), (20, "y", 2.2), (30, "y", 3.1), (40, "y", 4.3)]
MANY = [(t / 10, "y", 0.0104 * t + 0.1 * math.sin(t * t)) for t in range(1, 401)]
CLEAR = [(year, "size", NOTHING) for year in (5, 10, 15)]
YEARLY = [(year, "size", NOTHING) for year in range(1, 21)]
SIZED = [(5, "size", NOTHING), (10, "size", 3.0)]
SHOCKS = 'states.d.shocks = { rate = 0.002, size = "exponential(0.07)" }\n' + _fails("d >= 1")
LIFE = stats.lognorm(0.2, scale=100)
THREE = _each("parameters", "abc", "lognormal(100, 0.2)") + "".join(
    _fails(f"t >= {name}", f"{name}_worn") for name in "abc"
)

CASES = {
    "RP107, parameters": Case(
        _each("parameters", TEN) + _fails(f"5 * sqrt(10) - ({SUM}) < 0"), lambda u: RP107
    ),
    "RP107, a rate": Case(
        _each("parameters", TEN) + f'states.d.rate = "{SUM}"\n' + _fails("d > 5 * sqrt(10)"),
        lambda u: ndtr(-5 / u),
    ),
    "RP107, in each slice": Case(
        _each("inputs", TEN) + _fails(f"{SUM} > 5 * sqrt(10)"), _slices(RP107), risk=1e-6
    ),
    "RP111, parameters": Case(
        _each("parameters", "ab") + _fails("12.5 - abs(a * b) < 0"), lambda u: RP111, risk=1e-9
    ),
    "RP111, in each slice": Case(
        _each("inputs", "ab") + _fails("12.5 - abs(a * b) < 0"), _slices(RP111), risk=1e-4
    ),
    "RP28, parameters": Case(
        'parameters = { a = "normal(78064, 11710)", b = "normal(0.0104, 0.00156)" }\n'
        + _fails("a * b < 146.14"),
        lambda u: RP28,
    ),
    "weld, new": Case(WELD, weld(), horizon=100, more="by = [1, 5, 10, 30]"),
    "weld, nothing found thrice": Case(WELD, weld(CLEAR), 0.5, 100, CLEAR),
    "weld, nothing found yearly": Case(WELD, weld(YEARLY), 0.05, 100, YEARLY),
    "weld, sized": Case(WELD, weld(SIZED), 2, 100, SIZED),
    "wear, 4 readings": Case(*wear(FEW), 40, readings=FEW, risk=1e-9, more=ONCE),
    "noisy wear, 4 readings": Case(*wear(FEW, 0.05), 33, readings=FEW, more=ONCE),
    "wear, 100 readings": Case(*wear(MANY[3::4]), 52.5, readings=MANY[3::4], more=ONCE),
    "wear, 400 readings": Case(*wear(MANY), 54.3, readings=MANY, more=ONCE),
    "a mode that hides until 1e-6": Case(
        _each("parameters", TEN)
        + 'parameters.life = "lognormal(100, 0.2)"\n'
        + _fails(f"t >= life or {SUM} > 5 * sqrt(10)"),
        lambda u: RP107 + LIFE.cdf(u),
        mission=35,
        risk=1e-6,
    ),
    "twenty lobes": Case(
        _each("parameters", TEN) + _fails(f"max({', '.join(f'abs({x})' for x in TEN)}) > 5.7"),
        lambda u: 20 * ndtr(-5.7),
    ),
    "a rare flaw": Case(
        'parameters = { life = "lognormal(100, 0.2)", flaw = "bernoulli(2e-8)" }\n'
        + _fails("t >= life * (0.01 if flaw else 1)"),
        lambda u: 2e-8 * LIFE.cdf(100 * u) + LIFE.cdf(u),
        mission=3,
    ),
    "two of three": Case(
        THREE + 'monitors.top = { at_least = 2, of = ["a_worn", "b_worn", "c_worn"] }',
        lambda u: stats.binom.sf(1, 3, LIFE.cdf(u)),
        mission=45,
    ),
    "a hazard, then growth": Case(
        'states.started.hazard = "weibull_hazard(age, 1e4, 3)"\nstates.d.rate = "started / 50"\n'
        + _fails("d >= 1"),
        _started,
        mission=70,
        horizon=1e5,
    ),
    "a gust on a weakening part": Case(
        'parameters.k = "lognormal(0.01, 0.3)"\ninputs.gust.prior = "normal(50, 7)"\n'
        'states.lost.rate = "k"\n' + _fails("gust > 100 - lost"),
        _gust_on_a_crack,
        mission=200,
        horizon=1e4,
    ),
    "shocks, 10 slices": Case(SHOCKS, _shocks, 10, 1e5, risk=1e-8, more=ONCE),
    "shocks, 200 slices": Case(SHOCKS, _shocks, 200, 1e5, risk=1e-6, more=ONCE),
    "a sum of skewed loads": Case(
        'inputs.load.prior = "gamma(4, 0.25)"\nstates.d.rate = "load"\n' + _fails("d >= 5000"),
        lambda u: stats.gamma.sf(5000, 4 * u, scale=0.25),
        mission=4820,
        horizon=1e4,
        more=ONCE,
    ),
}
