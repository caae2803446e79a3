"""A plan of inspections and replacements, for a new asset or one in service."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from connectors.errors import InputError, at
from filters.draws import generator
from twin.model import Model
from twin.planning.report import Json, report
from twin.planning.runs import Origin
from twin.planning.search import Trial, Watch, compare
from twin.planning.terms import FEWEST_RUNS, MOST_RUNS, terms_of
from twin.studies.asset import Twin
from twin.studies.stored import stored_belief
from twin.tracking.belief import Belief

_PARTICLES = 10
"""Those wanted for each run of a stored asset, so that the short-lived ones are many."""


@np.errstate(all="ignore")
def plan(
    model: Model,
    asset: Twin | str | None = None,
    *,
    state: str | PathLike[str] = "twin-state",
    runs: int | None = None,
    particles: int | None = None,
    seed: int = 0,
    watch: Watch = lambda stage: None,
) -> Json:
    """Compare policies of inspection, repair and replacement, and give the best.

    `asset` is a `Twin`, the name of an asset in the `state` folder, or None for a new asset.
    `particles` track a stored asset. `watch` is told each stage of the work.
    """
    if runs is not None and not FEWEST_RUNS <= runs <= MOST_RUNS:
        raise InputError(f"runs must be from {FEWEST_RUNS:,} to {MOST_RUNS:,}, and is {runs:,}.")
    with at(model.source):
        terms = terms_of(new := Origin(model))
    runs, trials = runs or terms.usual_runs, [Trial(new, new)] * 2
    name, notes = "new", list[str]()
    if asset is not None:
        watch("Tracking the asset")
        if isinstance(asset, str):
            name = asset
            belief, notes = stored_belief(
                model, Path(state), asset, seed, particles, _PARTICLES * runs
            )
        elif asset.model.physics == model.physics:
            name, belief = asset.asset, asset.belief()
        else:
            raise InputError(f"{asset.asset} is tracked with another model than {model.source}.")
        if belief.failed_at is not None:
            raise InputError(f"{name} has failed. Plan for a new asset, or report it replaced.")
        trials = _trials(model, belief, seed)
        with at(model.source):
            terms = terms_of(trials[0].later)
    result = report(terms, trials[0].first, compare(terms, trials, runs, seed, watch), runs)
    return {"model": model.name, "asset": name, **result, "notes": notes + result["notes"]}


def _trials(model: Model, belief: Belief, seed: int) -> list[Trial]:
    """Give half the particles to the choice of policies, and half to their measurement."""
    halves = np.array_split(belief.sample(model.network, generator(seed)), 2, axis=1)
    origins = [Origin(model, belief, half) for half in halves]
    return [Trial(replace(later, is_new=False), later) for later in origins]
