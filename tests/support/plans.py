"""Independent answers for plans: the lug by quadrature, and the welds by plain simulation."""

import numpy as np
from scipy.stats import norm

from filters.draws import generator
from twin.planning.outcomes import outcome_of
from twin.planning.paths import paths_of
from twin.planning.runs import Origin
from twin.planning.terms import terms_of


@np.errstate(all="ignore")
def outcomes(model, policies, runs, seed=0):
    """Measure given policies on new assets, with no search."""
    terms = terms_of(origin := Origin(model))
    paths = paths_of(terms, origin, runs, generator(seed))
    return [outcome_of(policy, paths, paths, (seed,)) for policy in policies]


def lug_risk(flights, schedule):
    """Give the bundled lug's chance of failing in each flight, if nothing was found before.

    With m = 3, crack ** -0.5 falls by a constant k in each flight.
    """
    z = np.linspace(-8, 8, 321)[:, None]
    k = 2.5 * 1e-7 * np.exp(0.3 * z) * (90 * np.sqrt(np.pi / 1000)) ** 3
    along = norm.pdf(z) * 0.05
    end = 12**-0.5

    def flaw_density(root):
        return norm.pdf(np.log(root**-2 / 0.1) / 0.6) * 2 / (0.6 * root)

    def missed(root, flight):
        dates = (date for date in schedule if date < flight)
        return np.prod([norm.sf(-2 * np.log(root - k * date) / 0.5) for date in dates], axis=0)

    def risk(flight):
        failing, longer = end + k * flight, end + k * flight + np.linspace(0.05, 19.95, 200)
        in_service = (along * flaw_density(longer) * missed(longer, flight)).sum() * 0.1
        return (along * flaw_density(failing) * k * missed(failing, flight)).sum() / in_service

    return np.array([risk(flight) for flight in flights])


def welds(rng, size, ages, *, log_c=-35.2, delay=0, share=None, restarts=False):
    """Follow systems of five welds a year at a time, until two welds have failed.

    A weld is inspected at the given ages: of the system, or with `restarts`, its own. Give each
    system's discounted cost, whether it failed, and its counts of repairs and inspections.
    """

    def flaws():
        return rng.exponential(1, (5, size))

    def speeds():
        stress = np.abs(rng.normal(70, 10, (5, size)))
        return 0.75e6 * np.exp(rng.normal(log_c, 0.5, (5, size))) * (stress * np.pi**0.5) ** 3.5

    crack, speed, age = flaws(), speeds(), np.zeros((5, size))
    stands, due, found = np.ones(size, bool), np.full(size, -1), np.zeros((5, size), bool)
    cost, repairs, inspections = np.zeros((3, size))

    def repair(year):
        if (done := found & (due == year) & stands).any():
            crack[done] = (crack + (share or 1) * (flaws() - crack))[done]
            speed[done] = (speed if share else speeds())[done]
            age[done] = np.ceil(age * (1 - (share or 1)))[done]
            cost[:] += 20 * 0.95**year * done.sum(axis=0)
            repairs[:] += done.sum(axis=0)
        due[due == year] = -1

    for year in range(30):
        repair(year)
        looked = np.isin(age if restarts else age * 0 + year, ages) & stands & (due < 0)
        if looked.any():
            now = looked & (rng.random((5, size)) < -np.expm1(-crack / 8))
            found[:, now.any(axis=0)], due[now.any(axis=0)] = now[:, now.any(axis=0)], year + delay
            cost += 0.95**year * looked.sum(axis=0)
            inspections += looked.sum(axis=0)
            repair(year)
        left = np.maximum(crack**-0.75 - 20**-0.75, 0) / speed
        second = np.partition(left, 1, axis=0)[1]
        cost += np.where(stands & (second < 1), 10_000 * 0.95 ** (year + second), 0)
        stands &= second >= 1
        crack[:], age[:] = np.maximum(crack**-0.75 - speed, 20**-0.75) ** (-4 / 3), age + 1
    return {"cost": cost, "failures": ~stands, "repairs": repairs, "inspections": inspections}
