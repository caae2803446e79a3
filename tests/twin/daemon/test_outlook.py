"""The outlook against brute force, which draws each life from the model's formula."""

import csv
import io
from datetime import UTC, datetime

import httpx
import numpy as np
import orjson
import pytest

import twin
from tests.support.brokers import Client, wait_for
from tests.support.daemons import with_daemon
from tests.support.models import aged, estimated, model
from twin.daemon.outlook import Kind, outlook, rendered
from twin.prognosis.alerts import dates

DAY = 86400
NOW = datetime(2031, 1, 11, tzinfo=UTC).timestamp()
EDGES = np.array([21, 49, 80, 110, 141, 171])
"""The days from `NOW` to the end of each of six months."""


def wearing(shared=0.0, own=0.3, more="", horizon=100_000):
    """A part's life is 100 times a lognormal of the fleet, times one of its own."""
    body = f'[fleet_parameters]\nbatch = "lognormal(1, {shared})"\n' if shared else ""
    body += f'[parameters]\npart = "lognormal(100, {own})"\n[states.wear]\n'
    body += f'rate = "1 / (part * {"batch" if shared else 1})"\n'
    return model(f'{body}[monitors.worn]\nfails_when = "wear >= 1"\n{more}', horizon=horizon)


def asset(estimate, name="A", per_day=None, silent=0):
    advice = estimate["advice"]
    if per_day:
        dated = dates(estimate, NOW - silent * DAY, per_day / DAY)
        advice = advice | {"dates": dated, "usage_per_day": per_day}
    summary = estimate | {"asset": name, "advice": advice, "parts": None, "agents": None}
    return orjson.dumps(summary), orjson.dumps(estimate["parts"])


def of_part(found, part="worn"):
    return [row for row in found["replacements"] if row.part == part]


def brute_force(fleet, shared, own, planned=np.inf, futures=4000):
    """Count (futures, months) from now to each month's end, for assets of some age and pace."""
    rng = np.random.default_rng(1)
    batch, counts = rng.lognormal(0, shared, futures), np.zeros((futures, len(EDGES)))

    def life():
        return np.minimum(100 * batch * rng.lognormal(0, own, futures), planned)

    for age, per_day in fleet:
        day = np.maximum(life() - age, 0) / per_day
        while day.min() < EDGES[-1]:
            counts += day[:, None] < EDGES
            day += life() / per_day
    return counts


@pytest.mark.parametrize(
    ("fleet", "shared", "own"),
    [
        ([(0, 0.3), (50, 0.5), (90, 1)], 0, 0.3),
        ([(0, 0.25), (30, 0.2), (60, 0.4)] * 100, 0, 0.3),
        ([(0, 0.25), (30, 0.2), (60, 0.4)] * 100, 0.3, 0.2),
        ([(0, 3), (70, 2)] * 20, 0.2, 0.6),
        ([(0, 30), (70, 100)] * 3, 0.1, 0.4),
    ],
    ids=["three assets", "independent", "one batch", "failing again", "consumables"],
)
def test_the_counts_and_their_intervals_match_brute_force(fleet, shared, own):
    kind = wearing(shared, own)
    by_age = {age: estimated(kind, [aged(age)], 20_000) for age in {age for age, _ in fleet}}
    assets = [asset(by_age[age], per_day=per_day) for age, per_day in fleet]
    rows = of_part(outlook([Kind(kind, assets)], NOW, 6))
    so_far = brute_force(fleet, shared, own)
    for suffix, truth in (("_so_far", so_far), ("", np.diff(so_far, prepend=0))):
        mean, low, high = (
            np.array([getattr(row, key + suffix) for row in rows])
            for key in ("expected", "p05", "p95")
        )
        assert mean == pytest.approx(truth.mean(axis=0), rel=0.03, abs=0.03)
        assert (truth < low).mean(axis=0).max() < 0.07
        assert (truth > high).mean(axis=0).max() < 0.07
        assert (
            high - low <= 1.08 * np.diff(np.quantile(truth, [0.05, 0.95], axis=0), axis=0) + 1
        ).all()


def test_a_horizon_hides_neither_early_failures_nor_what_they_share():
    kind = wearing(0.3, 0.2, horizon=70)
    new = estimated(kind, particles=20_000)
    found = outlook([Kind(kind, [asset(new, per_day=0.4)] * 300)], NOW, 6)
    last, truth = of_part(found)[-1], brute_force([(0, 0.4)] * 300, 0.3, 0.2)[:, -1]
    assert last.expected_so_far == pytest.approx(truth.mean(), rel=0.06)
    assert last.p95_so_far == pytest.approx(np.quantile(truth, 0.95), rel=0.1)
    assert found["assets_past_horizon"] == 0
    assert outlook([Kind(kind, [asset(new, per_day=1)])], NOW, 6)["assets_past_horizon"] == 1


def test_planned_replacements_are_due_on_their_date_and_are_counted():
    kind = wearing(more="[advice]\nplanned_cost = 1\nfailure_cost = 10")
    new = estimated(kind, particles=20_000)
    wait = new["advice"]["replace_in"]
    found = outlook([Kind(kind, [asset(new, per_day=0.9)] * 50)], NOW, 6)
    replace = next(row for row in found["due"] if row.action == "replace")
    assert datetime.fromisoformat(replace.date).timestamp() == pytest.approx(
        NOW + wait / 0.9 * DAY, abs=1
    )
    truth = brute_force([(0, 0.9)] * 50, 0, 0.3, wait).mean(axis=0)
    assert [row.expected_so_far for row in of_part(found)][:3] == pytest.approx(truth[:3], abs=0.5)


def test_every_asset_is_listed_with_a_date_or_with_why_it_has_none():
    kind = wearing()
    new, spent = estimated(kind), estimated(kind, [aged(900)])
    assets = [asset(new, "soon", 1), asset(new, "silent", 1, silent=70), asset(new, "slow", 0.01)]
    assets += [asset(new, "no pace"), asset(spent, "spent", 0.001), (b'{"asset": "new"}', b"null")]
    found = outlook([Kind(kind, assets)], NOW, 6)
    assert [(row.asset, row.action, row.overdue) for row in found["due"]] == [
        ("silent", "inspect", True),
        ("spent", "replace", False),
        ("silent", "end_of_life", False),
        ("soon", "inspect", False),
        ("soon", "end_of_life", False),
    ]
    assert found["due"][-1].earliest < found["due"][-1].date < found["due"][-1].latest
    notes = {row.asset: row.note for row in found["undated"]}
    assert notes == {
        "new": "It awaits an estimate.",
        "no pace": "Its pace of use is not known yet.",
    }
    assert (found["assets"], found["assets_not_counted"]) == (4, 2)
    assert found["months"] == [f"2031-0{month}" for month in range(1, 7)]
    assert of_part(found)[0].p05 == 1


def test_monitors_of_one_state_or_component_are_one_part():
    def parts(name):
        return set(estimated(twin.load_model(name), particles=100)["parts"])

    assert parts("pipe") == {"leak / burst"}
    assert parts("compressor") == {"scroll", "drive", "main"}


def test_names_stay_text_in_a_spreadsheet():
    kind, names = wearing(), ["=1+1", "@SUM(A1)", 'a,"b"\nc', "مضخة"]
    bodies, _ = rendered([Kind(kind, [asset(estimated(kind), n, 1) for n in names])], NOW, 6)
    rows = csv.DictReader(io.StringIO(bodies["due"].decode("utf-8-sig")))
    assert {row["asset"] for row in rows} == {"'=1+1", "'@SUM(A1)", *names[2:]}
    assert {row["asset"] for row in orjson.loads(bodies[""])["due"]} == set(names)


def test_the_daemon_serves_the_outlook_and_refuses_what_it_cannot(tmp_path):
    def story(daemon):
        with httpx.Client(base_url=f"http://{daemon.config.http.listen}", trust_env=False) as http:
            wait_for(lambda: not daemon.problems)
            assert http.get("/api/outlook?months=2").json()["due"] == []
            with Client(daemon.endpoint.address.port) as client:
                now = datetime.now(UTC).timestamp()
                for days, cycles in ((10, 0), (0, 50_000)):
                    client.send(
                        "sensors/A1",
                        {"cycles": cycles, "stress": 80, "timestamp": now - days * DAY},
                    )
                client.estimate("A1", readings=2)
            found = http.get("/api/outlook?months=36").json()
            table = http.get("/api/outlook/replacements.csv?months=36")
            refused = ["?months=0", "?months=1.5", "?months=", "/other.csv"]
            return found, table, [http.get(f"/api/outlook{each}").status_code for each in refused]

    found, table, statuses = with_daemon(tmp_path, story, {"particles": 500})
    assert [row["action"] for row in found["due"]] == ["inspect", "end_of_life"]
    assert found["replacements"][-1]["expected_so_far"] > 1
    assert table.headers["content-type"].startswith("text/csv")
    assert len(table.text.splitlines()) == 1 + 2 * 36
    assert statuses == [400, 400, 400, 404]
