"""A tracker as bytes: a checksum, a JSON header and raw numbers.

A checkpoint is a cache, until retention drops the readings behind it. From then on it is stored
data, so those of every earlier engine must stay readable: give each new field a default.
"""

import json
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from filters.arrays import Floats
from filters.kalman import Gaussian
from twin.intake.readings import Reading
from twin.loads import LearnedLoads
from twin.model import Model
from twin.tracking.belief import Belief, Gain, Suspect
from twin.tracking.past import Past
from twin.tracking.sensor_health import Extreme, SensorHealth
from twin.tracking.trail import Trail

ENGINE = 3
"""Raise this with any change that makes the same readings give another belief."""

_FRAME = struct.Struct("<II")


class OutdatedError(ValueError):
    """The checkpoint is sound, but its readings would give another belief today."""


class Snapshot(NamedTuple):
    """A belief that holds every reading up to `through`, and relied on the `ahead` ones."""

    through: float
    ahead: dict[str, tuple[float, float]] | None
    belief: Belief


class Saved(NamedTuple):
    seed: int
    snapshots: list[Snapshot]
    tail: list[Reading]


def encode(model: Model, saved: Saved) -> bytes:
    codes = {signal: at for at, signal in enumerate(sorted({r.signal for r in saved.tail}))}
    arrays = [np.array([(r.clock, codes[r.signal], r.value) for r in saved.tail], float)]
    for _, _, belief in saved.snapshots:
        arrays += [belief.cloud, belief.log_weights, *belief.gaussian]
    for _, _, belief in saved.snapshots:
        arrays += [each.cloud for each in belief.suspects if each.cloud is not None]
    rows = [row for array in arrays for row in _rows(array)]
    singles = list(map(_in_single_precision, rows))
    header = {
        "made_by": [ENGINE, model.physics],
        "seed": saved.seed,
        "signals": list(codes),
        "shapes": [array.shape for array in arrays],
        "single": [at for at, single in enumerate(singles) if single is not None],
        "marks": [_describe(snapshot) for snapshot in saved.snapshots],
    }
    text = json.dumps(header).encode()
    numbers = (
        row.astype("<f8", copy=False).tobytes() if single is None else single
        for row, single in zip(rows, singles, strict=True)
    )
    body = b"".join([text, *numbers])
    return _FRAME.pack(zlib.crc32(body), len(text)) + body


def decode(model: Model, data: bytes, *, earlier_engines: bool) -> Saved:
    body = memoryview(data)[_FRAME.size :]
    if not body or (frame := _FRAME.unpack_from(data))[0] != zlib.crc32(body):
        raise ValueError("the checkpoint is damaged")
    header = json.loads(bytes(body[: frame[1]]))
    engine, physics = header["made_by"]
    if physics != model.physics or engine > ENGINE:
        raise ValueError("the checkpoint is of another model, or of a later engine")
    if engine < ENGINE and not earlier_engines:
        raise OutdatedError("the checkpoint is of an earlier engine")
    arrays, offset = [np.empty(shape) for shape in header["shapes"]], frame[1]
    single = set(header.get("single", ()))
    for at, row in enumerate(row for array in arrays for row in _rows(array)):
        stored = np.frombuffer(body, "<f4" if at in single else "<f8", len(row), offset)
        row[:], offset = stored, offset + stored.nbytes
    signals = header["signals"]
    tail = [Reading(clock, signals[int(code)], value) for clock, code, value in arrays[0].tolist()]
    described = header["marks"]
    clouds = iter(arrays[1 + 4 * len(described) :])
    snapshots = [_snapshot(each, arrays[1 + 4 * at :], clouds) for at, each in enumerate(described)]
    return Saved(header["seed"], snapshots, tail)


def _rows(array: Floats) -> Iterable[Floats]:
    """Give a cloud row by row, and anything else as one row."""
    return array if array.ndim == 2 and array.shape[1] > len(array) else [array.reshape(-1)]


@np.errstate(over="ignore")
def _in_single_precision(row: Floats) -> bytes | None:
    """Give None if that would lose anything."""
    single = row.astype("<f4")
    return single.tobytes() if np.array_equal(single, row) else None


def _describe(snapshot: Snapshot) -> dict[str, Any]:
    belief = snapshot.belief
    plain: tuple[str, ...] = ("clock", "heard", "births", "failed_at", "readings")
    plain += ("dormant", "weighed_by", "contradicted", "window", "velocity")
    fields = {name: getattr(belief, name) for name in plain}
    fields |= {name: kept for name in ("held", "gains") if (kept := getattr(belief, name))}
    fields |= {"past": belief.past} if belief.past != Past() else {}
    fields |= {"trail": belief.trail.to_json()} if belief.trail else {}
    fields["suspects"] = [(*each[:-1], each.cloud is not None) for each in belief.suspects]
    fields |= {"watches": belief.sensors, "legs": belief.steps, "usage": belief.usage.to_json()}
    return {"through": snapshot.through, "ahead": snapshot.ahead, "belief": fields}


def _snapshot(
    described: dict[str, Any], arrays: list[Floats], clouds: Iterator[Floats]
) -> Snapshot:
    fields, ahead = described["belief"], described["ahead"]
    fields["usage"] = LearnedLoads.from_json(fields["usage"])
    fields["sensors"] = {name: _health(kept) for name, kept in fields.pop("watches").items()}
    fields["suspects"] = [
        Suspect._make([*reading, next(clouds) if has_cloud else None])
        for *reading, has_cloud in fields.get("suspects", ())
    ]
    fields["steps"] = fields.pop("legs")
    fields["gains"] = {name: Gain(*kept) for name, kept in fields.get("gains", {}).items()}
    fields["past"] = Past.from_json(fields.get("past", Past()))
    fields["trail"] = Trail.from_json(fields["trail"]) if "trail" in fields else None
    fields["heard"] = _pairs(fields["heard"])
    belief = Belief(
        cloud=arrays[0], log_weights=arrays[1], gaussian=Gaussian(*arrays[2:4]), **fields
    )
    return Snapshot(described["through"], ahead and _pairs(ahead), belief)


def _health(fields: list[Any]) -> SensorHealth:
    health = SensorHealth(*fields)
    if health.extremes is None:
        return health
    return health._replace(extremes=(Extreme(*health.extremes[0]), Extreme(*health.extremes[1])))


def _pairs(lists: dict[str, list[float]]) -> dict[str, tuple[float, float]]:
    return {name: (first, second) for name, (first, second) in lists.items()}
