"""What the bundled models have in common."""

import re

import pytest

import twin
from twin.model import bundled_models
from twin.model.exposure import forgotten_loads

SYSTEMS = ["wing", "turbine", "compressor"]


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_simulated_asset_is_tracked_to_near_its_true_life(name):
    model = twin.load_model(name)
    [simulated] = twin.simulate_fleet(model, 1, every={"turbine": 500}.get(name, 5000)).values()
    asset = twin.Twin(model, particles=500)
    asset.take(reading for reading in simulated.readings if reading.clock < 0.8 * simulated.life)
    estimate = asset.estimate()
    assert estimate["clock"] + estimate["rul"]["p50"] == pytest.approx(simulated.life, rel=0.1)


@pytest.mark.parametrize("name", bundled_models())
def test_no_hazard_forgets_past_load(name):
    assert forgotten_loads(twin.load_model(name)) == {}


@pytest.mark.parametrize("name", bundled_models())
def test_every_value_is_marked_published_fitted_or_assumed(name):
    """A mark stands on the value's line, in the comment above it or on its section's heading."""
    in_section = above = False
    text = twin.load_model(name).text.partition("\n\n")[2]
    for line in re.sub('(?s)""".*?"""', lambda m: m[0].replace("\n", " "), text).splitlines():
        code, _, comment = line.partition("#")
        marked = above or bool(re.search("published|fitted|assumed", comment, re.IGNORECASE))
        in_section = marked if code.startswith("[") else in_section
        above = marked and not code
        has_number = re.search(r"(?<![\w*.])(?![01](?![\d.]))\d", code)
        assert marked or in_section or not has_number, line
