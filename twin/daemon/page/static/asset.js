// One asset: its summary follows every poll, and its charts follow as fast as is cheap.

import { clearCharts } from "./chart.js";
import { damageCards, historyCard } from "./curves.js";
import { byId, fill, html, say } from "./dom.js";
import { graphCard } from "./graph.js";
import { parametersCard } from "./parameters.js";
import { riskCard } from "./risk-chart.js";
import { get } from "./server.js";
import { summary } from "./summary.js";
import { driversCard, monitorsCard, scenariosCard, worthCard } from "./tables.js";

const IDLE_RATIO = 3; // After each detail, the worker is left alone for this many times as long.
const LONGEST_REST_MS = 5000;
const PATIENCE_MS = 120_000;
const RECHECK_MS = 15_000; // An autonomy check changes the detail but not the summary.

let view = { name: null, leaving: new AbortController() };

export function showAsset(asset, absence) {
  if (asset?.asset !== view.name) {
    view.leaving.abort();
    view = { name: asset?.asset, leaving: new AbortController(), notBefore: 0 };
    clearCharts();
    fill(byId("summary"));
    fill(byId("detail"));
    say(byId("notice"), asset?.rul && "Drawing the charts…");
  }
  if (!asset) return say(byId("notice"), absence);
  const content = JSON.stringify(asset);
  if (content !== view.summarised) fill(byId("summary"), summary(asset));
  view.summarised = content;
  const now = performance.now();
  const isDue = content !== view.detailed || now > view.notBefore + RECHECK_MS;
  if (asset.rul && isDue && now >= view.notBefore) load(view, content);
}

async function load(own, content) {
  const began = performance.now();
  own.notBefore = Infinity;
  try {
    const signal = AbortSignal.any([own.leaving.signal, AbortSignal.timeout(PATIENCE_MS)]);
    const query = new URLSearchParams({ asset: own.name });
    const detail = await get(`page/detail?${query}`, signal);
    const text = JSON.stringify(detail);
    if (text !== own.drawn) draw(detail);
    say(byId("notice"), "");
    Object.assign(own, { detail, drawn: text, detailed: content });
    own.notBefore =
      performance.now() + Math.min(IDLE_RATIO * (performance.now() - began), LONGEST_REST_MS);
  } catch (error) {
    if (own === view) say(byId("notice"), `The charts are not up to date. ${error.message}`);
    own.notBefore = performance.now() + LONGEST_REST_MS;
  }
}

function draw(detail) {
  const scrolled = [byId("asset"), ...byId("detail").querySelectorAll(".scroll")];
  const offsets = scrolled.map((node) => [node.scrollLeft, node.scrollTop]);
  clearCharts();
  const [first, ...others] = damageCards(detail);
  const cards = [first, riskCard(detail), historyCard(detail), monitorsCard(detail)];
  cards.push(worthCard(detail), driversCard(detail));
  cards.push(others, scenariosCard(detail), parametersCard(detail), graphCard(detail));
  fill(byId("detail"), html("div", { class: "cards" }, cards));
  [byId("asset"), ...byId("detail").querySelectorAll(".scroll")].forEach((node, at) =>
    node.scrollTo(...(offsets[at] ?? [0, 0])),
  );
}

// A canvas does not follow the style sheet by itself.
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
  if (view.detail) draw(view.detail);
});
