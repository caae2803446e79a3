// The head of an asset's view: how it stands, what to do, and whether to trust it.

import { html, tag } from "./dom.js";
import * as words from "./format.js";
import { STANDINGS, isDoubtful, standing } from "./risk.js";

export function summary(asset) {
  const state = standing(asset);
  const facts = [`Model ${asset.model}`];
  if (asset.rul) {
    facts.push(`at ${words.clockText(asset.clock, asset.clock_unit)}`);
    facts.push(`${words.number(asset.readings, 12)} reading${asset.readings === 1 ? "" : "s"}`);
  }
  return [
    html(
      "header",
      { class: "title" },
      html("h1", {}, html("bdi", {}, asset.asset)),
      tag(`standing ${state}`, STANDINGS[state]),
      asset.simulated && tag("simulated", "simulated"),
      html("p", {}, facts.join(" · ")),
    ),
    asset.advice?.summary && html("p", { class: "advice" }, asset.advice.summary),
    asset.rul && html("div", { class: "tiles" }, tiles(asset, state)),
    health(asset),
  ];
}

function tile(id, label, figure, ...notes) {
  return html(
    "section",
    { class: `tile ${id}` },
    html("h2", {}, label),
    html("strong", {}, figure),
    notes.map((note) => note && html("p", {}, note)),
  );
}

function tiles(asset, state) {
  const { advice, clock_unit: unit } = asset;
  const [risk, certainty] = words.chance(advice.mission);
  const mission = `Failure within ${words.usage(advice.mission.usage, unit)}`;
  const isRisky = advice.mission.probability > advice.risk_limit;
  return [
    remaining(asset, state),
    asset.if_true && ifTrue(asset.if_true, unit),
    tile(`risk ${isRisky ? "critical" : ""}`, mission, risk, certainty, laterRisk(asset, state)),
    asset.if_true
      ? tile("inspect warning", "Inspect", "Now", "To confirm or refute the doubted reading")
      : inspection(advice, unit, asset.overdue),
    "replace_in" in advice && replacement(advice, unit, asset.rul),
  ];
}

function remaining({ rul, advice, history, clock_unit: unit }, state) {
  const label = "Remaining useful life";
  if (state === "spent") return tile("rul", label, "None", "It has reached its limit, or failed");
  if (rul.p05 == null)
    return tile("rul", label, "Past horizon", "Longer than the model looks ahead");
  const { p05, p95 } = advice.dates ?? {};
  const range =
    p05 && (p95 ? `${words.date(p05)} – ${words.date(p95)}` : `after ${words.date(p05)}`);
  return tile(
    "rul",
    label,
    rul.p50 == null ? "Past horizon" : words.usage(rul.p50, unit),
    `90 % interval: ${words.withUnit(words.interval(rul), unit)}`,
    range && `At the present pace: ${range}`,
    history && sources(history),
  );
}

function ifTrue({ sensor, value, clock, rul }, unit) {
  const label = "If a doubted reading is true";
  const read = value == null ? "found nothing" : `read ${words.number(value, 6)}`;
  const doubted = `${sensor} ${read} at ${words.clockText(clock, unit)}`;
  if (!rul) return tile("if-true warning", label, "Unknown", doubted);
  if (rul.p95 === 0) return tile("if-true warning", label, "No life left", doubted);
  const life = rul.p50 == null ? "Past horizon" : words.usage(rul.p50, unit);
  const range = rul.p05 != null && `90 % interval: ${words.withUnit(words.interval(rul), unit)}`;
  return tile("if-true warning", label, life, range, doubted);
}

function sources({ shares, lives }) {
  const own = Math.round(100 * shares.model);
  return `${own} % from the model, ${100 - own} % from ${words.number(lives, 12)} past lives`;
}

function laterRisk({ advice, clock_unit: unit }, state) {
  const within = words.usage(advice.warning.usage, unit);
  return state !== "spent" && `Within ${within}: ${words.chance(advice.warning)[0]}`;
}

function inspection({ inspect_within: within, risk_limit: limit, dates, note }, unit, isOverdue) {
  if (within == null) return tile("inspect", "Inspect within", "Unknown", note);
  const accepted = words.probability(limit);
  if (within === 0) {
    return tile("inspect", "Inspect", "Now", `No further use keeps the risk under ${accepted}`);
  }
  if (isOverdue) {
    const due = `It was due by ${words.date(dates.inspect_by)}`;
    return tile("inspect overdue", "Inspect", "Overdue", due, "All figures are as of the last reading");
  }
  return tile(
    "inspect",
    "Inspect within",
    words.safeUsage(within, unit),
    `Keeps the risk under ${accepted}`,
    dates?.inspect_by && `By ${words.date(dates.inspect_by)}`,
    note,
  );
}

function replacement({ replace_in: wait, dates }, unit, rul) {
  if (wait == null && rul.beyond_horizon)
    return tile("replace", "Replace", "Not yet", "No time within the horizon is cheaper");
  if (wait == null) return tile("replace", "Replace", "On failure", "No earlier time is cheaper");
  return tile(
    "replace",
    wait ? "Replace in" : "Replace",
    wait ? words.safeUsage(wait, unit) : "Now",
    "The lowest expected cost for its life",
    wait > 0 && dates?.replace_on && `On ${words.date(dates.replace_on)}`,
  );
}

const VERDICTS = {
  ok: "The estimate is healthy: the readings and the filters give no cause to doubt it.",
  pending: "Readings have arrived, and the first estimate is on its way.",
  warning: "Treat this estimate with care.",
  error: "This estimate is out of date.",
};

function health(asset) {
  const { status, reasons } = asset.health;
  return html(
    "div",
    { class: `health ${isDoubtful(asset) ? "doubtful" : status}` },
    html("p", {}, VERDICTS[status]),
    reasons.length > 0 &&
      html(
        "ul",
        {},
        reasons.map((reason) => html("li", {}, reason)),
      ),
  );
}
