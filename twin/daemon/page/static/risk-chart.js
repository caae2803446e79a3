// The chance of failure against usage, on a logarithmic scale with the limit.

import { chart } from "./chart.js";
import { card, html } from "./dom.js";
import { plural, probability, usage } from "./format.js";

const TITLE = "Risk ahead";
const DECADES_UNDER_LIMIT = 3; // What lies further down decides nothing.

export function riskCard({ risk, estimate: { advice, clock_unit: unit } }) {
  const { risk_limit: limit, inspect_within: safe, mission, assumes } = advice;
  const chances = [...risk.within, ...risk.each].filter((value) => value != null);
  if (!chances.length) {
    return card("ahead wide", TITLE, "", html("p", { class: "empty" }, "No sampled life ends."));
  }
  const least = Math.max(Math.min(...chances, limit / 2), limit / 10 ** DECADES_UNDER_LIMIT);
  const most = Math.max(...chances, limit * 2);
  const decade = (value, round) => 10 ** round(Math.log10(value));
  const each = `In each mission of ${usage(mission.usage, unit)}, if it lasts until then`;
  const end = risk.usage.at(-1);
  const rules = [{ y: limit, label: `limit ${probability(limit)}`, colour: "critical" }];
  if (safe > 0 && safe <= end) rules.push({ x: safe, label: "inspect", colour: "muted" });
  return card(
    "ahead wide",
    TITLE,
    `With no further inspection. ${assumes ?? ""}`,
    chart({
      layers: [
        { look: "line", label: each, colour: "fan", x: risk.midway, y: risk.each },
        { look: "dashed", label: "From now to then", colour: "ekf", x: risk.usage, y: risk.within },
      ],
      rules,
      xRange: [0, 1.01 * end],
      yRange: [decade(least, Math.floor), Math.min(decade(most, Math.ceil), 1)],
      xLabel: unit ? `From now (${plural(unit)})` : "From now",
      yLabel: "Chance of failure",
      description: `${TITLE}, against a limit of ${probability(limit)}`,
      isLog: true,
    }),
  );
}
