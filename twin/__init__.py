"""Remaining useful life from a model file and readings.

>>> import twin
>>> specimen = twin.Twin(twin.load_model("alloy"))
>>> specimen.add(cycles=10_000, crack_length=0.95)
>>> rul = specimen.estimate()["rul"]
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twin.siblings import reach_past_namesakes, redirected

if TYPE_CHECKING:
    from connectors.errors import InputError as InputError
    from twin.learning.learn.learn import learn as learn
    from twin.model import Model as Model
    from twin.model import load_model as load_model
    from twin.model import parse_model as parse_model
    from twin.prognosis.forecast import Forecast as Forecast
    from twin.studies.asset import Twin as Twin
    from twin.studies.backtest.backtest import backtest as backtest
    from twin.studies.checked_fit import fit as fit
    from twin.studies.plan import plan as plan
    from twin.studies.replay import replay as replay
    from twin.studies.simulate import simulate as simulate
    from twin.studies.synthetic import simulate_fleet as simulate_fleet

reach_past_namesakes()

# Imported on first use, so that `twin --help` loads no numerical library.
_HOMES = {
    "Forecast": "twin.prognosis.forecast",
    "InputError": "connectors.errors",
    "Model": "twin.model",
    "Twin": "twin.studies.asset",
    "backtest": "twin.studies.backtest.backtest",
    "fit": "twin.studies.checked_fit",
    "learn": "twin.learning.learn.learn",
    "load_model": "twin.model",
    "parse_model": "twin.model",
    "plan": "twin.studies.plan",
    "replay": "twin.studies.replay",
    "simulate": "twin.studies.simulate",
    "simulate_fleet": "twin.studies.synthetic",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'twin' has no attribute {name!r}")
    return getattr(import_module(redirected(_HOMES[name])), name)
