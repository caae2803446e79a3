"""How soon an asset's new readings need an estimate. Only news is urgent."""

from twin.daemon.fleet import Asset
from twin.daemon.recorder import Change
from twin.daemon.schedule import Schedule
from twin.intake.readings import AGED


def triage(schedule: Schedule, asset: Asset, change: Change) -> None:
    """Hold frequent readings against what the last estimate expects, and queue the asset."""
    urgent, calm = change.urgent, False
    if change.added and all(each.event in (None, AGED) for each in change.added):
        is_flood = change.urgent and schedule.is_flood(asset, change.since)
        if asset.dense and (asset.dense.is_pooled or is_flood):
            surprises = asset.dense.expected.surprises(change.added)
            urgent, calm = not surprises <= asset.model_config.model.inputs.keys(), not surprises
        urgent = urgent and not (is_flood and schedule.has_had_its_turns(asset))
    schedule.request(asset, urgent=urgent, since=change.since, calm=calm)
