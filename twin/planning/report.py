"""A comparison of policies as plain data, and in words."""

import math
from typing import Any

from filters.arrays import Floats
from twin.planning.outcomes import Outcome
from twin.planning.policies import FIXED, PERIODIC, RISK_BASED, RUN_TO_FAILURE
from twin.planning.runs import Origin
from twin.planning.search import Comparison
from twin.planning.terms import MOST_RUNS, Terms
from twin.prognosis.advice import CONFIDENCE

Json = dict[str, Any]


def report(terms: Terms, origin: Origin, comparison: Comparison, runs: int) -> Json:
    """Give the result of `twin plan`."""
    best = comparison.best
    policies = [_policy(terms, origin, each, best) for each in comparison.outcomes]
    chosen = next((p for p in policies if best and p["policy"] == best.policy.kind), None)
    return {
        "clock": origin.clock,
        "clock_name": terms.model.clock.name,
        "clock_unit": terms.model.clock.unit,
        "horizon": terms.horizon,
        "step": terms.step,
        "mission": terms.mission,
        "risk_limit": terms.risk,
        "runs": runs,
        "best": chosen,
        "policies": policies,
        "notes": _notes(terms, origin, policies, chosen, runs),
    }


def usage(value: float, clock_name: str, unit: str) -> str:
    """Write a usage with its unit, in the plural if the clock is named so."""
    return (
        f"{value:,.10g} {clock_name if value != 1 and clock_name == f'{unit}s' else unit}".strip()
    )


def _policy(terms: Terms, origin: Origin, outcome: Outcome, best: Outcome | None) -> Json:
    policy, step, clock = outcome.policy, terms.step, terms.model.clock
    dates, ages, length = policy.first, policy.later, policy.setting * step
    words = usage(length, clock.name, clock.unit)
    if policy.kind == FIXED:
        date = policy.replaced_at(origin.age, step)
        dates, ages = (date,) * (date < terms.dates), (int(policy.setting),)
    settings: dict[str, Json] = {
        RUN_TO_FAILURE: {"rule": "Replace only after a failure"},
        FIXED: {"rule": f"Replace at an age of {words}", "age": length},
        PERIODIC: {"rule": f"Inspect every {words}", "interval": length},
        RISK_BASED: {
            "rule": f"Inspect before the risk passes {policy.setting:g}",
            "threshold": policy.setting,
        },
    }
    return {
        "policy": policy.kind,
        **settings[policy.kind],
        "schedule": [origin.clock + date * step for date in dates],
        "schedule_when_new": [age * step for age in ages],
        "cost": _mean(outcome.cost),
        "cost_over_best": best and _mean(outcome.cost - best.cost),
        "costs": {name: _mean(each) for name, each in outcome.costs.items()},
        **{name: _mean(each) for name, each in outcome.counts.items()},
        **_risk(terms, outcome),
    }


def _mean(batches: Floats) -> Json:
    return {
        "mean": float(batches.mean()),
        "error": float(batches.std(ddof=1) / math.sqrt(len(batches))),
    }


def _risk(terms: Terms, outcome: Outcome) -> Json:
    """The limit is met if every step's bound is under it, and missed if any step is surely over."""
    worst = max(outcome.risks, key=lambda risk: risk.probability.max())
    step, at_most = worst.probability.argmax(), outcome.risk_at_most(CONFIDENCE)
    of_all_steps = 1 - (1 - CONFIDENCE) / (terms.dates * len(outcome.risks))
    is_over = any((risk.at_least(of_all_steps) > terms.risk).any() for risk in outcome.risks)
    return {
        "risk": {
            "probability": float(worst.probability[step]) or None,
            "error": float(worst.error[step]) if worst.probability[step] else None,
            "at_most": at_most,
        },
        "meets_limit": True if at_most <= terms.risk else False if is_over else None,
        "risk_by_step": [risk or None for risk in outcome.risks[0].probability.tolist()],
    }


def _notes(
    terms: Terms, origin: Origin, policies: list[Json], best: Json | None, runs: int
) -> list[str]:
    notes = []
    cheaper = [p for p in policies if not best or p["cost"]["mean"] < best["cost"]["mean"]]
    if unsure := [p for p in cheaper if p["meets_limit"] is None]:
        # A bound that rests on unseen failures falls in proportion to the runs.
        times = 2 * max(p["risk"]["at_most"] for p in unsure) / terms.risk
        more = f"Try {float(f'{times * runs:.1g}'):,.0f} runs" if times * runs <= MOST_RUNS else ""
        notes.append(
            f"{runs:,} runs cannot tell whether {' or '.join(p['policy'] for p in unsure)} meets "
            f"a risk of {terms.risk:g}. {more or 'That is beyond the runs that a plan can make'}"
            f"{', and more particles' if more and not origin.is_new else ''}."
        )
    elif not best:
        notes.append(
            f"No policy that was tried keeps the risk under {terms.risk:g}. The safest of each "
            "kind is shown. A shorter plan.step, or a better sensor, may help."
        )
    if rivals := [p["policy"] for p in cheaper if p["meets_limit"]]:
        notes.append(
            f"On fresh runs {' and '.join(rivals)} came out cheaper than the best of the search. "
            "They are too close to rank without more runs."
        )
    if terms.model.spec.history:
        notes.append("The plan follows the model's laws, without the correction in its [history].")
    return notes
