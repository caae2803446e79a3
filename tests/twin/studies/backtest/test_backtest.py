import pytest

import twin
from tests.support.fleets import wear
from twin.studies.backtest import trials
from twin.studies.synthetic import simulate_fleet, write_history

TRUTH = wear("lognormal(0.01, 0.3)", error=0.02, state="noise = 0.01")


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    path = tmp_path_factory.mktemp("backtest") / "fleet.csv"
    write_history(TRUTH, simulate_fleet(TRUTH, 30, every=20), path)
    return path


def test_a_rough_model_is_honest_once_fitted_and_beats_the_baselines(table):
    figures = twin.backtest(wear(), table, folds=2, particles=300).figures
    own, age = figures["methods"]["twin"], figures["methods"]["age"]
    assert 0.77 <= own["coverage"] <= 0.99
    assert 0.83 <= figures["next_inspection"]["coverage"] <= 0.96
    assert own["score"] < figures["methods"]["fleet"]["score"] < age["score"]


def test_no_fold_is_fitted_to_an_asset_that_it_forecasts(table, monkeypatch):
    folds = []

    def record(model, refit, seed, particles, fold):
        folds.append([{life.name for life in side} for side in fold])
        return trials.Results()

    monkeypatch.setattr("twin.studies.backtest.backtest.run_fold", record)
    twin.backtest(wear(), table)
    assert len(folds) == 5
    assert all(not known & unseen and len(known | unseen) == 30 for known, unseen in folds)
    assert len(set().union(*(unseen for _, unseen in folds))) == 30
