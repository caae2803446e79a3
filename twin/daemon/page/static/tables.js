// The cards that are tables: monitors, scenarios, inspections, and what drives the uncertainty.

import { card, html, meter, table } from "./dom.js";
import { clockText, interval, life, plural, safeUsage, sampled } from "./format.js";

const MOST_DRIVERS = 6;
const MOST_MEMBERS = 5;

const lifeHeader = ({ clock_unit: unit }) => (unit ? `RUL (${plural(unit)})` : "RUL");

const lifeCell = (rul) => [
  html("b", {}, life(rul.p50)),
  rul.p05 != null && rul.p95 !== 0 && html("small", {}, interval(rul)),
];

export function monitorsCard({ estimate, graph }) {
  const gates = new Set(graph.filter((node) => node.members.length).map((node) => node.name));
  const monitors = Object.entries(estimate.monitors).sort(
    ([a, one], [b, other]) =>
      gates.has(a) - gates.has(b) ||
      other.first_to_fail - one.first_to_fail ||
      (one.p50 ?? Infinity) - (other.p50 ?? Infinity),
  );
  if (monitors.length < 2) return null;
  const rows = monitors.map(([name, monitor]) => [
    [name, gates.has(name) && html("small", {}, "combines others")],
    gates.has(name) ? "" : meter(monitor.first_to_fail, sampled(monitor.first_to_fail), "first"),
    meter(monitor.damage, `${Math.round(100 * monitor.damage)} %`),
    lifeCell(monitor),
  ]);
  const header = ["Monitor", "Fails first", "Limit used", lifeHeader(estimate)];
  return card(
    "monitors",
    "Which part fails first",
    "Median life, over its 90 % interval",
    table(header, rows),
  );
}

export function scenariosCard({ estimate }) {
  const scenarios = Object.entries(estimate.advice.scenarios ?? {});
  if (!scenarios.length) return null;
  const futures = [["As it is used", estimate.rul], ...scenarios];
  const longest = Math.max(...futures.map(([, rul]) => rul.p50 ?? 0)) || 1;
  const rows = futures.map(([name, rul]) => [
    name,
    meter((rul.p50 ?? longest) / longest, ""),
    lifeCell(rul),
  ]);
  const note = "Median life, over its 90 % interval, if use changed from now on";
  return card(
    "scenarios",
    "Other futures",
    note,
    table(["Scenario", "", lifeHeader(estimate)], rows),
  );
}

export function worthCard({ estimate: { worth, clock_unit: unit } }) {
  if (!worth) return null;
  const cell = ({ share, error, detection }, at) =>
    share[at] == null
      ? "–"
      : [
          html("b", {}, sampled(share[at])),
          html("small", {}, `± ${(100 * error[at]).toFixed(1)}`),
          detection[at] < 0.995 && html("small", {}, `found: ${sampled(detection[at])}`),
        ];
  const rows = Object.entries(worth.sensors).map(([sensor, figures]) => [
    sensor,
    ...worth.after.map((_, at) => cell(figures, at)),
  ]);
  const dates = worth.after.map((wait) => (wait ? `In ${safeUsage(wait, unit)}` : "Now"));
  const since = worth.stale ? `, as of ${clockText(worth.checked_at, unit)}` : "";
  return card(
    "worth",
    "What an inspection is worth",
    `The share of the RUL's variance that one reading would remove${since}`,
    table(["Sensor", ...dates], rows),
  );
}

const split = (effects) =>
  Object.entries(effects)
    .slice(0, MOST_MEMBERS)
    .map(([name, share]) => `${name} ${sampled(share)}`)
    .join(" · ");

export function driversCard({ estimate }) {
  const { drivers } = estimate;
  const title = "What drives the uncertainty";
  if (!drivers) {
    return card(
      "drivers",
      title,
      "",
      html("p", { class: "empty" }, "No autonomy check has run yet."),
    );
  }
  const rows = drivers.sources
    .slice(0, MOST_DRIVERS)
    .map(({ names, total, measure, shapley }) => [
      [names.join(" + "), shapley && html("small", { class: "members" }, split(shapley))],
      meter(total, sampled(total)),
      measure.join(", ") || "–",
    ]);
  const index = drivers.method === "sobol" ? "Total Sobol indices" : "Importance indices";
  const checked = `${index} of the RUL at ${clockText(drivers.checked_at, estimate.clock_unit)}`;
  return card(
    "drivers",
    title,
    checked + (drivers.stale ? "; a new check is due" : ""),
    html("p", { class: "lead" }, drivers.summary),
    rows.length > 0 && table(["Source", "Share", "Learned from"], rows),
  );
}
