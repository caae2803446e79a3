"""Learning the fleet's parameters from all of its assets.

A tracker knows only its own asset. Its *evidence* is its posterior of the standard normals behind
the fleet's parameters. The evidence of the others makes an asset's *lesson*, which is applied to a
copy of its belief whenever that is used. Nothing flows back into a tracker, so no evidence counts
twice. Evidence and lessons are plain JSON.
"""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats, Indices
from filters.consensus import CONFLICT, MOST_PEERS, Natural, agreement, consensus
from filters.draws import generator
from filters.mixture import MOST_COMPONENTS, Mixture, learned
from filters.tempering import correct
from twin.model import Model
from twin.model.network.groups import groups_of, stopping, upstream_part
from twin.simulation.conditions import Conditions
from twin.tracking.belief import Belief
from twin.tracking.gaussian import restarted
from twin.tracking.ratio_move import with_ratio_move
from twin.tracking.trail import Told, extended
from twin.tracking.update import plain_move, with_group

Evidence = list[Any]
"""The arrays of a `Mixture`."""
Lesson = dict[str, Any]
"""`assets` others say that `root` z - `target` is standard normal. `doubt` is for the health.

A few skewed posteriors have a skewed product, so `sisters` then holds their evidence itself.
"""

_MOST_SAMPLES = 4000
"""The particles to which evidence is fitted. It bounds the cost."""
_GRAIN = 1 / 16
"""The sds to which a lesson is rounded, so that a smaller move seldom calls for a new estimate."""
_MOST_REJECTED = 1 / 3
"""The largest share of the assets that may be taken for faulty, if there is more than one."""
_MOST_ROUGH = 10
"""How many posteriors that need every component may be multiplied without a warning."""
_SUMMARISING, _TEACHING = 15, 16

_DIVIDED = (
    "The assets disagree on the fleet's parameters, so each learns them alone. "
    "Check their sensors, or move what differs between assets to [parameters]."
)
_UNSETTLED = "The fleet's evidence on its parameters has no one answer, so it is not used."
_ROUGH = (
    "The fleet's evidence on its parameters is far from normal, so it is pooled only roughly, and "
    "the interval may be too narrow. Refit the model with twin fit."
)
_AT_ODDS = (
    "This asset's readings disagree with other assets' on the fleet's parameters, so the others "
    "do not learn from it. Check its sensors."
)


class Lessons(NamedTuple):
    """None is no lesson: no other asset has evidence."""

    own: Mapping[str, Lesson | None] = {}
    common: Lesson | None = None
    """For an asset that has given no evidence."""

    def of(self, asset: str) -> Lesson | None:
        return self.own.get(asset, self.common)


class Taught(NamedTuple):
    belief: Belief
    assets: int = 0
    """How many other assets' evidence it holds."""
    doubt: str = ""


def pooled_rows(model: Model) -> list[int]:
    """Find the rows of the fleet's continuous parameters."""
    network, fleet = model.network, model.network.section("fleet_parameters")
    discrete = {row for group in groups_of(network) for row in group.discrete}
    return [at for at, z in enumerate(network.latents) if z.owner in fleet and at not in discrete]


def evidence_of(model: Model, belief: Belief, seed: int) -> Evidence | None:
    """Sum up what an asset's own readings say of the fleet, unless a sensor is in lasting doubt."""
    for name, health in belief.sensors.items():
        stuck_after = model.sensors[name].spec.stuck_after
        if health.is_stuck(stuck_after) or health.is_biased or health.is_scattered:
            return None
    own = _own_posterior(model, belief, seed)
    return [each.tolist() for each in own] if own else None


def _own_posterior(model: Model, belief: Belief, seed: int) -> Mixture | None:
    """Rows on which no reading can bear keep exactly their prior."""
    network, rows = model.network, np.array(pooled_rows(model), np.intp)
    watchers = [*model.sensors, *stopping(network)]
    watched = [upstream_part(network, group, watchers).rows for group in groups_of(network)]
    if not len(seen := np.flatnonzero(np.isin(rows, np.concatenate(watched)))):
        return None
    size = min(belief.size, _MOST_SAMPLES)
    cloud = belief.sample(network, generator(seed, 0, _SUMMARISING), size)[rows[seen]]
    if (fit := learned(cloud, min(size, belief.effective_size))) is None:
        return None
    into = np.eye(len(rows))[seen]
    covariances = into.T @ fit.covariances @ into + (np.eye(len(rows)) - into.T @ into)
    return Mixture(fit.weights, fit.means @ into, covariances)


def lessons_from(evidence: Mapping[str, Evidence]) -> Lessons:
    """Give each asset what the others say. The order of `evidence` makes no difference."""
    if not (names := sorted(evidence)):
        return Lessons()
    mixtures = [_mixture(evidence[name]) for name in names]
    cavities, counted, is_settled = consensus(mixtures)
    count = int(counted.sum())
    if len(names) - count > max(1, _MOST_REJECTED * len(names)):
        return Lessons({}, {"assets": 0, "doubt": _DIVIDED})
    if not is_settled:
        return Lessons({}, {"assets": 0, "doubt": _UNSETTLED})
    roots, targets = _rounded(cavities)
    rough = sum(len(each.weights) == MOST_COMPONENTS for each in mixtures)
    usual = _ROUGH if rough > max(_MOST_ROUGH, len(names) / 2) else ""
    few = np.flatnonzero(counted & (count <= MOST_PEERS))

    def lesson(at: int, assets: int, doubt: str = usual) -> Lesson | None:
        said = {"root": roots[at].tolist(), "target": targets[at].tolist()}
        if any(len(mixtures[other].weights) > 1 for other in few if other != at):
            said["sisters"] = [evidence[names[other]] for other in few if other != at]
        return {"assets": _roughly(assets), "doubt": doubt} | said if assets else None

    own = {
        name: lesson(at, count - 1) if counted[at] else lesson(at, count, _AT_ODDS)
        for at, name in enumerate(names)
    }
    return Lessons(own, lesson(-1, count))


def taught(model: Model, belief: Belief, lesson: Lesson | None, seed: int) -> Taught:
    """Take in a lesson as if it were a reading of the fleet's parameters.

    So it is tempered in, however much more the fleet knows than the asset, and states move with
    their parameters. An asset in conflict with the lesson keeps its own belief.
    """
    if not lesson or not lesson["assets"]:
        return Taught(belief, 0, lesson["doubt"] if lesson else "")
    root, target = np.array(lesson["root"]), np.array(lesson["target"])
    cavity = Natural(root.T @ root, root.T @ target)
    own = _own_posterior(model, belief, seed)
    if own and agreement(own, cavity) < CONFLICT:
        return Taught(belief, 0, _AT_ODDS)
    normal = Mixture(np.ones(1), *cavity.at(None).moments())
    said = [_mixture(each) for each in lesson.get("sisters", [])] or [normal]
    network, rows = model.network, np.array(pooled_rows(model))
    rng, born = generator(seed, belief.steps, _TEACHING), belief.births.get("", 0.0)
    conditions = Conditions.of(network, belief.usage, belief.births)
    for at, group in enumerate(groups_of(network)):
        if not len(inside := np.flatnonzero(np.isin(rows, group.rows))):
            continue
        likelihood = partial(_log_likelihood, [e.marginal(inside) for e in said], rows[inside])
        kernel = plain_move(model, group, 1, rng)
        move = with_ratio_move(kernel, conditions, group, born, belief.clock)
        with np.errstate(all="ignore"):
            cloud, weights, _ = correct(belief.cloud, belief.log_weights[at], likelihood, move, rng)
            gaussian = restarted(belief.gaussian, group, cloud, weights)
        trail = extended(belief.trail, Told(likelihood))
        belief = with_group(replace(belief, gaussian=gaussian, trail=trail), at, cloud, weights)
    return Taught(belief, lesson["assets"], lesson["doubt"])


def _mixture(evidence: Evidence) -> Mixture:
    return Mixture(*map(np.array, evidence))


def _log_likelihood(said: list[Mixture], rows: Indices, cloud: Floats) -> Floats:
    total: Floats = np.sum([each.log_ratio(cloud[rows]) for each in said], axis=0)
    return total


def _rounded(cavities: Natural) -> tuple[Floats, Floats]:
    """Write each cavity as U z - u ~ N(0, I), with U and u on a grid of about `_GRAIN` sds."""
    means, covariances = cavities.moments()
    sds = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    steps = _GRAIN * 2 ** np.floor(-np.log2(sds[:, None]))
    roots = np.round(np.linalg.cholesky(cavities.precision).mT / steps) * steps
    return roots, np.round((roots @ means[..., None])[..., 0] / _GRAIN) * _GRAIN


def _roughly(count: int) -> int:
    """Round down to two digits, so that one more asset does not change every lesson."""
    return count - count % int(10 ** max(len(str(count)) - 2, 0))
