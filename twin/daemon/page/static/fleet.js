// The ranked list, with its search and filters.

import { byId, fill, html, say, tag } from "./dom.js";
import { chance, interval, number, usage } from "./format.js";
import { STANDINGS, isDoubtful, missionsLeft, standing } from "./risk.js";

const PAGE = 100;
const DECADES = 3; // A life's bar runs from 0 to 1,000 missions, on a logarithmic scale.
const FILTERS = { ...STANDINGS, doubtful: "In doubt" };

const rows = new Map();
let fleet = [];
let chosen = null;
let filter = null;
let most = PAGE;

export const addressed = () => new URLSearchParams(location.hash.slice(1)).get("asset");

export function showFleet(assets, name) {
  [fleet, chosen] = [assets, name];
  render();
}

const passes = (asset, key) => (key === "doubtful" ? isDoubtful(asset) : standing(asset) === key);

function render() {
  const words = byId("search").value.toLowerCase().split(/\s+/);
  const matches = fleet.filter((asset) => {
    const text = `${asset.asset} ${asset.model}`.toLowerCase();
    return words.every((word) => text.includes(word)) && (!filter || passes(asset, filter));
  });
  arrange(byId("fleet"), matches.slice(0, most).map(rowOf));
  say(byId("unlisted"), fleet.length && !matches.length && "No asset matches.");
  const rest = matches.length - most;
  say(byId("more"), rest > 0 && `Show more (${number(rest, 9)} not listed)`);
  for (const [key, button] of buttons) {
    const count = key ? fleet.filter((asset) => passes(asset, key)).length : fleet.length;
    button.firstChild.textContent = number(count, 9);
    button.hidden = key && !count && key !== filter;
    button.setAttribute("aria-pressed", key === filter);
  }
}

/** Move only the rows that are out of place, so that focus and clicks survive an update. */
function arrange(list, items) {
  const wanted = new Set(items);
  for (const item of [...list.children]) if (!wanted.has(item)) item.remove();
  items.forEach((item, at) => {
    if (list.children[at] !== item) list.insertBefore(item, list.children[at] ?? null);
  });
}

function rowOf(asset) {
  if (!rows.has(asset.asset)) {
    const link = html("a", { href: `#${new URLSearchParams({ asset: asset.asset })}` });
    rows.set(asset.asset, { link, item: html("li", {}, link) });
  }
  const row = rows.get(asset.asset);
  const content = JSON.stringify(asset);
  if (row.content !== content) {
    row.content = content;
    row.link.className = standing(asset);
    fill(row.link, cells(asset));
  }
  row.link.setAttribute("aria-current", asset.asset === chosen);
  return row.item;
}

function cells(asset) {
  const { rul, advice } = asset;
  const state = standing(asset);
  const hasLife = rul && state !== "spent";
  const median = rul?.p50 == null ? "past horizon" : usage(rul.p50, asset.clock_unit);
  return [
    html("span", { class: "name" }, html("bdi", { title: asset.asset }, asset.asset)),
    html("span", { class: "median" }, hasLife ? median : rul ? "none" : "–"),
    html(
      "span",
      { class: "about" },
      html("b", {}, STANDINGS[state]),
      state === "critical" && html("span", {}, `${chance(advice.mission)[0]} risk`),
      isDoubtful(asset) && tag("doubtful", "in doubt"),
      asset.simulated && tag("simulated", "simulated"),
    ),
    hasLife && html("span", { class: "range", title: "90 % interval" }, interval(rul)),
    hasLife && lifeBar(asset),
  ];
}

function lifeBar(asset) {
  const [low, middle, high] = ["p05", "p50", "p95"].map((quantile) =>
    Math.min(100, (100 * Math.log10(1 + missionsLeft(asset, quantile))) / DECADES),
  );
  return html(
    "span",
    { class: "life" },
    html("i", { style: { left: `${low}%`, width: `${high - low}%` } }),
    html("b", { style: { left: `${middle}%` } }),
  );
}

function narrowTo(key) {
  [filter, most] = [key, PAGE];
  render();
}

const buttons = new Map(
  [[null, "Assets"], ...Object.entries(FILTERS)].map(([key, label]) => {
    const onclick = () => narrowTo(key === filter ? null : key);
    const attributes = { type: "button", class: key ?? "all", hidden: true, onclick };
    return [key, html("button", attributes, html("b"), ` ${label}`)];
  }),
);

fill(byId("filters"), [...buttons.values()]);
byId("search").addEventListener("input", () => narrowTo(filter));
byId("more").addEventListener("click", () => {
  most += PAGE;
  render();
});
