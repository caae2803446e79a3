import json
import math
import re

import numpy as np
import pytest
from SALib.analyze import sobol

from tests.support.autonomy import checked, column, inactive, life
from tests.support.models import model, tracked
from twin.prognosis.autonomy.indices import METHODS, analyse
from twin.prognosis.autonomy.sources import sources_of

ISHIGAMI = "sin(x1) + 7 * sin(x2) ** 2 + 0.1 * x3 ** 4 * sin(x1)"
ANGLES = dict.fromkeys(["x1", "x2", "x3"], "uniform(-pi, pi)")
FIRST = {"x1": 0.3139, "x2": 0.4424, "x3": 0.0}
TOTAL = {"x1": 0.5576, "x2": 0.4424, "x3": 0.2437}
AS_INPUTS = "".join(f'[inputs.{name}]\nprior = "{prior}"\n' for name, prior in ANGLES.items())
WEAR = '[states.x]\nrate = "{}"\n{}\n[monitors.end]\nfails_when = "x >= 100"\n'


@pytest.mark.parametrize(
    ("body", "consumer"),
    [
        (life(f"20 + {ISHIGAMI}", **ANGLES), "end"),
        (life("20 + y", **ANGLES) + f'[derived]\ny = "{ISHIGAMI}"', "y"),
        (AS_INPUTS + f'[derived]\ny = "{ISHIGAMI}"', "y"),
    ],
    ids=["life", "parameters", "inputs"],
)
def test_ishigami_indices_match_their_closed_form(body, consumer):
    check = checked(body)
    assert column(check, consumer) == pytest.approx(TOTAL, abs=0.05)
    assert column(check, consumer, "first") == pytest.approx(FIRST, abs=0.05)
    for source, (low, high) in column(check, consumer, "total_bounds").items():
        assert low < TOTAL[source] < high < low + 0.2
    assert not inactive(check, consumer)


def test_process_noise_is_a_source_of_its_own():
    check = checked('[parameters]\nv = "normal(1, 0.03)"\n' + WEAR.format("v", "noise = 0.4"))
    # The passage time has a variance of 100 * 0.4**2 from the noise, and (100 * 0.03)**2 from v.
    expected = {"v": 9 / 25, "x": 0, "x.noise": 16 / 25}
    assert column(check, "end", "first") == pytest.approx(expected, abs=0.06)
    assert "chance" in check["drivers"]["summary"]


def test_a_load_counts_by_its_scatter_over_a_life_and_not_in_one_slice():
    load = '[parameters]\nv = "normal(1, 0.03)"\n[inputs.load]\nprior = "normal(0, 0.4)"\n'
    check = checked(load + '[derived]\nspeed = "v + load"\n' + WEAR.format("speed", ""))
    assert column(check, "end", "first")["load"] == pytest.approx(16 / 25, abs=0.06)
    assert column(check, "speed")["v"] < 0.01
    assert not inactive(check, "speed"), "v reaches the life by this edge alone, and matters there"


def test_the_draws_of_a_next_state_are_replayed_slice_by_slice():
    walk = '[states.x]\nnext = "prev(x) + normal(v, 0.4)"\n[monitors.end]\nfails_when = "x >= 50"\n'
    check = checked('[parameters]\nv = "normal(1, 0.05)"\n' + walk)
    assert column(check, "end")["v"] == pytest.approx(6.25 / 14.25, abs=0.1)
    assert column(check, "end")["x.noise"] == pytest.approx(8 / 14.25, abs=0.1)


def test_a_joint_prior_is_one_source():
    body = life("100 + a + b + c", a="normal(0, 10)", b="normal(0, 10)", c="normal(0, 2)")
    check = checked(body + '[[joint]]\nof = ["a", "b"]\ncorrelation = -0.99')
    assert column(check, "end") == pytest.approx({"a": 1 / 3, "b": 1 / 3, "c": 2 / 3}, abs=0.03)
    assert check["edges"]["end"]["a"]["group"] == ["a", "b"]


def test_a_posterior_with_a_correlation_of_minus_099_is_one_source():
    body = life("100 + a + b + c", a="normal(0, 10)", b="normal(0, 10)", c="normal(0, 1)")
    check = checked(body + '[sensors.sum]\nreads = "normal(a + b, 1)"', [(1, "sum", 0)])
    # Sampled apart, a and b would each take half, and c would seem idle.
    assert column(check, "end") == pytest.approx({"a": 0.5, "b": 0.5, "c": 0.5}, abs=0.05)
    assert not inactive(check, "end")
    assert sorted(source["measure"] for source in check["drivers"]["sources"]) == [[], ["sum"]]


def test_a_reading_of_a_sum_of_many_ties_them_all():
    names = [f"p{at}" for at in range(12)]
    total = " + ".join(names)
    body = life(f"100 + {total} + c", c="normal(0, 0.3)", **dict.fromkeys(names, "normal(0, 1)"))
    check = checked(body + f'[sensors.sum]\nreads = "normal({total}, 0.3)"', [(1, "sum", 0)])
    assert check["edges"]["end"]["p0"]["group"] == names
    assert column(check, "end")["c"] == pytest.approx(0.5, abs=0.07)


def test_the_operator_is_told_which_member_of_a_group_to_measure():
    body = life("100 + a + 0.01 * b", a="normal(0, 5)", b="normal(0, 5)")
    body += '[sensors]\nof_b = { reads = "normal(b, 1)" }\nof_a = { reads = "normal(a, 1)" }\n'
    check = checked(body + '[[joint]]\nof = ["b", "a"]\ncorrelation = 0.3')
    assert re.match(r"The RUL is driven by a \(9\d%\), tied to b", check["drivers"]["summary"])
    assert check["drivers"]["sources"][0]["measure"] == ["of_a"]


def test_dependence_without_correlation_is_grouped_too():
    body = life("100 + a + b + c", **dict.fromkeys("abc", "normal(0, 1)"))
    ring = model(body + '[sensors.all]\nreads = "normal(hypot(a, b) + c, 1)"')
    belief = tracked(ring, particles=2000).belief()
    cloud = belief.cloud.copy()
    cloud[:2] /= np.hypot(*cloud[:2])
    assert [s.names for s in sources_of(ring.network, belief, cloud)] == [("a", "b"), ("c",)]


def test_loads_that_overload_together_share_their_index():
    loads = '[inputs.gust]\nprior = "normal(0, 1)"\n[inputs.turn]\nprior = "normal(0, 1)"\n'
    check = checked(loads + '[monitors.end]\nfails_when = "gust + turn > 3"')
    assert column(check, "end") == pytest.approx({"gust": 1, "turn": 1}, abs=0.1)
    assert not inactive(check, "end")


def lognormal(mean, variance):
    square = math.log1p(variance / mean**2)
    return f"lognormal({mean * math.exp(-square / 2)}, {square**0.5})"


@pytest.mark.parametrize("method", ["sobol", "importance"])
def test_the_ranking_is_that_of_gromeks_table_7_1(method):
    priors = {
        "temperature": f"normal(4.89, {454.74**0.5})",
        "thermal": lognormal(59.06, 536.47),
        "voltage": f"normal(55.01, {37.54**0.5})",
        "humidity": lognormal(0.56, 0.03),
        "pressure": lognormal(5.44, 5.72),
    }
    law = "1e10 / thermal * exp(100 / (temperature + 273.15)) / (voltage * pressure)**2 / humidity"
    body = life(law, **priors) + f'[autonomy]\nmethod = "{method}"'
    check = checked(body, horizon=1e7)
    totals = column(check, "end")
    ranked = sorted(totals, key=totals.get, reverse=True)
    assert ranked[:2] == ["pressure", "thermal"]
    assert ranked[-1] == "temperature"
    assert "temperature" in inactive(check, "end")


def test_the_importance_index_of_a_sum_is_each_share_of_the_variance():
    body = life("100 + a + b", a="normal(0, 3)", b="normal(0, 1)")
    check = checked(body + '[autonomy]\nmethod = "importance"')
    assert column(check, "end") == pytest.approx({"a": 0.9, "b": 0.1}, abs=0.06)


@pytest.mark.parametrize(
    "formula",
    ["50 + 0 * a", "5000 + a + b", "1000 + 30 * a + b", "5000 + 100 * asin(a / 2) + b"],
    ids=["constant", "never", "partly beyond", "partly broken"],
)
def test_a_life_without_a_known_interval_deactivates_nothing(formula):
    check = checked(life(formula, a="normal(0, 1)", b="normal(0, 0.01)"))
    json.dumps(check, allow_nan=False)
    assert set(check["edges"]["end"]) == {"a", "b"}
    assert not inactive(check, "end")
    assert not check["held"]


def test_a_life_partly_past_the_horizon_still_names_its_driver():
    check = checked(life("1000 + 30 * a + b", a="normal(0, 1)", b="normal(0, 1)"))
    assert column(check, "end")["a"] > 0.9


def test_a_derived_agent_that_is_sometimes_undefined_keeps_its_sources():
    body = life("100 + a", a="normal(0, 1)", b="normal(0, 0.001)")
    check = checked(body + '[derived]\ny = "asin(a / 2) + b"')
    assert np.isfinite(list(column(check, "y").values())).all()
    assert not inactive(check, "y")


def test_a_model_with_nothing_uncertain_has_nothing_to_report():
    check = checked('[monitors.end]\nfails_when = "clock >= 10"')
    assert check["edges"] == {"end": {}}
    assert "No single source" in check["drivers"]["summary"]


def test_the_indices_and_their_bounds_agree_with_salib():
    a, b = np.random.default_rng(0).standard_normal((2, 2, 2000))
    runs = [a, b, [b[0], a[1]], [a[0], b[1]]]
    blocks = np.array([x + np.sin(2 * y) + x * y for x, y in runs])
    indices, _ = analyse(METHODS["sobol"], blocks)
    problem, options = {"num_vars": 2, "names": ["x", "y"]}, {"num_resamples": 1000, "seed": 1}
    found = sobol.analyze(problem, blocks[[0, 2, 3, 1]].T.ravel(), False, **options)
    assert [index.first for index in indices] == pytest.approx(found["S1"], abs=1e-3)
    assert [index.total for index in indices] == pytest.approx(found["ST"], abs=1e-3)
    assert [index.first_error for index in indices] == pytest.approx(found["S1_conf"], rel=0.1)
    assert [index.total_error for index in indices] == pytest.approx(found["ST_conf"], rel=0.1)
