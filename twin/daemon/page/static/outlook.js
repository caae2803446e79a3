// The fleet's next months: the spares that it will need, and what is due when.

import { byId, card, fill, html, table, tag } from "./dom.js";
import { date, number, safeUsage } from "./format.js";
import { get } from "./server.js";

const PAGE = 50;
const SPANS = [3, 6, 12, 24];
const REFRESH_MS = 15_000;
const PATIENCE_MS = 120_000;
const ACTIONS = { inspect: "Inspect", replace: "Replace", end_of_life: "End of life" };

const waiting = html("p", { class: "empty" }, "Looking ahead…");
const body = html("div", {}, waiting);
const most = { due: PAGE, undated: PAGE };
let months = 6;
let notBefore = 0;
let outlook = null;
let simulated = [];

export const isOutlook = () => location.hash === "#outlook";

export function showOutlook(simulatedModels) {
  simulated = simulatedModels;
  if (isOutlook() !== head.isConnected) fill(byId("outlook"), isOutlook() && [head, body]);
  byId("to-outlook").setAttribute("aria-current", isOutlook());
  if (isOutlook() && performance.now() >= notBefore) load();
}

async function load() {
  const asked = months;
  notBefore = Infinity;
  try {
    const answer = await get(`api/outlook?months=${asked}`, AbortSignal.timeout(PATIENCE_MS));
    if (asked !== months) return;
    outlook = answer;
    draw();
  } catch (error) {
    fill(body, html("p", { class: "empty" }, `There is no outlook just now. ${error.message}`));
  }
  notBefore = performance.now() + REFRESH_MS;
}

function draw() {
  const offsets = [...body.querySelectorAll(".scroll")].map((node) => node.scrollLeft);
  const assumes = outlook.assumes.map((each) => html("li", {}, each));
  const cards = [sparesCard(), dueCard(), undatedCard()];
  cards.push(card("wide", "What this assumes", "", html("ul", {}, assumes)));
  fill(body, html("div", { class: "cards" }, cards));
  body.querySelectorAll(".scroll").forEach((node, at) => (node.scrollLeft = offsets[at] ?? 0));
}

function withDownload(section, name) {
  const href = `api/outlook/${name}.csv?months=${months}`;
  section.firstChild.append(html("a", { href, download: `${name}.csv` }, "Download CSV"));
  return section;
}

const whole = (count) => number(count, 9);
const assets = (count) => `${whole(count)} asset${count === 1 ? "" : "s"}`;
const modelName = (model) => [model, simulated.includes(model) && " (simulated)"];

const monthName = (month) =>
  new Date(month).toLocaleString("en-GB", { month: "short", year: "numeric", timeZone: "UTC" });

function count(expected, low, high) {
  const rounded = expected < 100 ? expected.toFixed(1) : whole(Math.round(expected));
  const range = low === high ? whole(low) : `${whole(low)} – ${whole(high)}`;
  return [expected < 0.05 ? "< 0.1" : rounded, html("small", {}, range)];
}

function sparesCard() {
  const rows = [];
  for (let at = 0; at < outlook.replacements.length; at += months) {
    const own = outlook.replacements.slice(at, at + months);
    const { model, part, ...last } = own.at(-1);
    const whose = html("small", {}, model && [modelName(model), ", "], assets(last.assets));
    rows.push([
      [part ?? "All parts", whose],
      count(last.expected_so_far, last.p05_so_far, last.p95_so_far),
      ...own.map((row) => count(row.expected, row.p05, row.p95)),
    ]);
  }
  const { assets_not_counted: left, assets_past_horizon: past } = outlook;
  const caveats = [
    left && `Not counted: ${assets(left)} with no known pace of use, or no estimate.`,
    past && `The counts may be too low: ${assets(past)} will run past the model's horizon.`,
  ];
  const section = card(
    "spares wide",
    "Replacements",
    `The expected number, over its 90 % interval, from ${date(outlook.as_of)}`,
    caveats.filter(Boolean).map((caveat) => html("p", { class: "caveat" }, caveat)),
    rows.length
      ? table(["Part", "In all", ...outlook.months.map(monthName)], rows)
      : html("p", { class: "empty" }, "No asset can be counted yet."),
  );
  return withDownload(section, "replacements");
}

function task(row) {
  const href = `#${new URLSearchParams({ asset: row.asset })}`;
  const link = html("a", { href }, html("bdi", {}, row.asset));
  const range =
    row.earliest &&
    `90 % interval: ${date(row.earliest)} – ${row.latest ? date(row.latest) : "past horizon"}. `;
  return [
    [link, html("small", {}, modelName(row.model))],
    ACTIONS[row.action] ?? "–",
    row.usage === 0 ? "Now" : row.usage == null ? "–" : safeUsage(row.usage, row.clock_unit),
    html("small", { class: "note" }, range, row.note),
  ];
}

const TASK = ["Asset", "Action", "From its last reading", "Note"];

function paged(key, header, cells) {
  const rest = outlook[key].length - most[key];
  const onclick = () => {
    most[key] += PAGE;
    draw();
  };
  const more = `Show more (${whole(rest)} not listed)`;
  return [
    table(header, outlook[key].slice(0, most[key]).map(cells)),
    rest > 0 && html("button", { type: "button", class: "more", onclick }, more),
  ];
}

function dueCard() {
  const cells = (row) => [
    [date(row.date), " ", row.overdue && tag("overdue", "overdue")],
    ...task(row),
  ];
  const list = outlook.due.length
    ? paged("due", ["Date", ...TASK], cells)
    : html("p", { class: "empty" }, "Nothing that has a date is due in these months.");
  return withDownload(card("due wide", "What is due", "The earliest first", list), "due");
}

const undatedCard = () =>
  outlook.undated.length > 0 &&
  card("undated wide", "Without a date", "These may be due too", paged("undated", TASK, task));

function onchange({ target }) {
  months = Number(target.value);
  fill(body, waiting);
  load();
}

const spans = SPANS.map((value) =>
  html("option", { value, selected: value === months }, `${value} months`),
);
const head = html(
  "header",
  { class: "title" },
  html("h1", {}, "The fleet's next"),
  html("select", { "aria-label": "How far to look ahead", onchange }, spans),
);
