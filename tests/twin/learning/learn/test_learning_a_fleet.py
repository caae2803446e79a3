import json
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import twin
from connectors.errors import InputError
from tests.support.histories import engines, write
from twin.cli import build
from twin.intake.history import read_history
from twin.learning.learn import scores
from twin.learning.learn.learn import follow
from twin.learning.learn.report import html

PADS = "asset,hours,wear (mm)\n" + "".join(
    f"<b>{name},{t},{0.1 + t / life + 0.002 * (-1) ** (t // 10):.3f}\n"
    for name, life in zip("abcd", (80, 100, 130, 400), strict=True)
    for t in range(10, 150, 10)
)


def run(*arguments):
    result = CliRunner().invoke(build(), [*map(str, arguments)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result


@pytest.fixture(scope="module")
def learned(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("learn") / "engines.csv", engines(40, seed=0))
    return twin.learn(path, run_to_failure=True)


@pytest.fixture
def pads(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("pads.csv").write_text(PADS)


def test_it_finds_the_sensors_the_condition_and_the_shape(learned):
    figures, model = learned.figures, learned.model
    assert (figures["sensors"], figures["inputs"]) == (["exhaust_temp", "speed"], ["load"])
    assert figures["shape"] == "accelerating"
    assert model.spec.history.lifetime.effects["load"][1] == pytest.approx(-0.04, abs=0.015)
    assert "RUL" in " ".join(figures["notes"])
    assert figures["verdict"]["trust"] == "good"
    own, plain = figures["methods"]["twin"], figures["methods"]["lifetime"]
    assert own["score"] < 0.6 * plain["score"]
    assert 0.8 < own["coverage"] < 0.98


def test_the_figures_are_those_of_the_written_file_in_the_tracker(learned):
    fleet, validation, model = learned.fleet, learned.validation, learned.model_without(0)
    lives = validation.folds[0][:3]
    tracked = np.concatenate(
        [follow(model, fleet.lives[at], fleet.task.runs[at], 0) for at in lives]
    )
    reported = validation.blended[np.isin(validation.unseen.targets.run, lives)]
    ratios = scores.intervals(np.log(tracked + 1e-100)) / scores.intervals(reported)
    assert np.median(abs(ratios - 1), axis=1).max() < 0.05


def test_new_assets_replay_with_no_options(learned, tmp_path):
    cut = [rows[: 2 * len(rows) // 3] for rows in engines(3, seed=1)]
    estimates = twin.replay(learned.model, write(tmp_path / "new.csv", cut), last=True)
    for estimate, rows in zip(estimates, cut, strict=True):
        assert estimate["rul"]["p50"] == pytest.approx(rows[-1, -1], rel=0.35)
        assert estimate["readings"] == 3 * len(rows)
        assert sum(estimate["history"]["shares"].values()) == pytest.approx(1)


def test_a_channel_that_is_never_read_is_reported(learned):
    engine = twin.Twin(learned.model, particles=200)
    engine.add(cycle=5, load=10, exhaust_temp=505)
    assert "no reading of speed" in " ".join(engine.estimate()["health"]["reasons"])


def test_a_file_with_no_header_is_learned_and_replayed(tmp_path):
    path = write(tmp_path / "raw.txt", engines(3, seed=0), header="", delimiter=" ")
    learned = twin.learn(path, run_to_failure=True)
    assert "column_7" in learned.figures["notes"][-1]
    assert learned.figures["verdict"]["trust"] != "good"
    history = read_history(learned.model, path)
    assert [*history.assets] == ["1", "2", "3"]


def test_the_command_learns_to_a_limit_and_a_crossed_limit_is_a_failure(pads):
    figures = json.loads(
        run("learn", "pads.csv", "--limit", "0.1 cm", "-o", "pad.toml", "--json").stdout
    )
    assert (figures["failed"], figures["censored"]) == (3, 1)
    pad = twin.Twin(twin.load_model("pad.toml"), particles=500)
    for hours, wear in (10, 0.2), (20, 0.3), (30, 1.2), (31, 1.25):
        pad.add(hours=hours, wear=wear)
    assert pad.estimate()["rul"]["p95"] == 0


def test_history_corrects_a_model_that_is_wrong_and_keeps_its_text(pads):
    wrong = """# mine
        name = "pad"
        clock = { name = "hours", horizon = 1e5 }
        filter = { particles = 100 }
        states.depth = { initial = "normal(0.1, 0.01)", rate = "1e-4", noise = 0.05 }
        sensors.wear = { unit = "mm", reads = "normal(depth, 0.1)" }
        monitors.worn = { fails_when = "depth >= 1" }
        """.replace("        ", "")
    learned = twin.learn("pads.csv", model=twin.parse_model(wrong))
    assert learned.model.text.startswith(wrong)
    methods = learned.figures["methods"]
    assert methods["twin"]["error"] < methods["model"]["error"] / 3
    page = html(learned)
    assert "<svg" in page
    assert "<b>" not in page


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "0 are seen to fail.*--run-to-failure"),
        ({"limit": 1.8}, "1 are seen to fail"),
        ({"limit": "3 kg"}, "--limit 3 kg does not suit wear"),
        ({"limit": 1, "sensors": ["ware"]}, 'no column "ware"'),
        ({"limit": 1, "clock": "hours", "sensors": ["hours"]}, "is the clock"),
        ({"limit": 1, "sensors": ["wear"], "inputs": ["wear"]}, "named twice"),
        ({"limit": 1, "model": twin.load_model("alloy")}, "names its own"),
    ],
)
def test_mistakes_are_named(pads, options, cause):
    with pytest.raises(InputError, match=cause):
        twin.learn("pads.csv", **options)
