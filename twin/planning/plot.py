"""A plan as a picture: each policy's risk over usage, and what it costs."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from connectors import plots
from twin.planning.report import Json, usage

_DECADES = 3
"""How far the axis of risk reaches below the limit, or below the safest policy's highest risk."""
_GREYS = ("#c9d1d9", "#8a929b", "#555555", "#1f2933")


def plan_plot(result: Json) -> Figure:
    """Draw the result of `twin.plan`."""
    with plots.figure(8, 6.5) as figure:
        above, below = figure.subplots(2, height_ratios=[2, 1])
        _risks(above, result)
        _costs(below, result)
    return figure


def _risks(axes: Axes, result: Json) -> None:
    limit, highest = result["risk_limit"], []
    name, unit = result["clock_name"], result["clock_unit"]
    for each, colour in zip(result["policies"], plots.COLOURS, strict=False):
        risks, is_best = np.array(each["risk_by_step"], float), each is result["best"]
        ends = result["clock"] + result["step"] * np.arange(1, len(risks) + 1)
        axes.plot(ends, risks, color=colour, lw=2.4 if is_best else 1.1, label=each["rule"])
        highest.append(each["risk"]["probability"] or limit)
        if "age" in each and each["schedule"] and np.isfinite(risks).any():
            last = np.flatnonzero(np.isfinite(risks))[-1]
            axes.plot(ends[last], risks[last], "s", color=colour, zorder=3)
        if is_best and each["schedule"]:
            marks = each["schedule"], [0.02] * len(each["schedule"])
            place = axes.get_xaxis_transform()
            axes.plot(*marks, "^", color=colour, transform=place, label="The best policy's dates")
    axes.axhline(limit, color="#1f2933", ls="--", lw=1, label=f"The limit, {limit:g}")
    axes.set_yscale("log")
    axes.set_ylim(min(limit, *highest) / 10**_DECADES, 3 * max(limit, *highest))
    axes.set_xlim(left=result["clock"])
    axes.yaxis.set_major_formatter("{x:.0e}")
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.minorticks_off()
    axes.set_xlabel(name if name == f"{unit}s" or not unit else f"{name} ({unit})")
    axes.set_title(f"Risk in a mission of {usage(result['mission'], name, unit)}")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=2)


def _costs(axes: Axes, result: Json) -> None:
    policies = result["policies"]
    names, left = [each["policy"] for each in policies], np.zeros(len(policies))
    for kind, grey in zip(policies[0]["costs"], _GREYS, strict=True):
        widths = [each["costs"][kind]["mean"] for each in policies]
        axes.barh(names, widths, 0.6, left, color=grey, label=kind)
        left = left + widths
    for name, each in zip(names, policies, strict=True):
        verdict = {True: "", False: ", over the limit", None: ", risk not resolved"}
        text = ", best" if each is result["best"] else verdict[each["meets_limit"]]
        mean, error = each["cost"]["mean"], each["cost"]["error"]
        axes.errorbar(mean, name, xerr=error, color=plots.COLOURS[1])
        label = f"{float(f'{mean:.4g}'):,.10g}{text}"
        axes.annotate(label, (mean + error, name), (5, 0), textcoords="offset points", va="center")
    axes.set_xlim(0, 1.4 * left.max() or 1)
    axes.xaxis.set_major_formatter("{x:,.10g}")
    axes.invert_yaxis()
    axes.grid(axis="y", visible=False)
    axes.set_title("Expected cost, with its standard error")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15), ncols=4)
