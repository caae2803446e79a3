// Polls the daemon, and keeps the fleet and the chosen asset in step with it and with the address.

import { showAsset } from "./asset.js";
import { byId, say } from "./dom.js";
import { addressed, showFleet } from "./fleet.js";
import { isOutlook, showOutlook } from "./outlook.js";
import { byRisk, isOverdue } from "./risk.js";
import { get, pause } from "./server.js";

const narrow = matchMedia("(max-width: 820px)");
let assets = [];
let status = null;
let heardAt = null;
let opening = null;

function render() {
  if (!status) return;
  // The riskiest asset opens by itself, once, so that the view does not jump as ranks change.
  opening ??= assets.find((asset) => asset.rul)?.asset;
  const name = isOutlook() ? null : (addressed() ?? (narrow.matches ? null : opening));
  document.body.classList.toggle("has-asset", isOutlook() || addressed() != null);
  document.title = isOutlook() ? "Next months · twin" : name ? `${name} · twin` : "twin";
  showFleet(assets, name);
  const asset = assets.find((each) => each.asset === name);
  showAsset(asset, asset || isOutlook() ? "" : absence(name));
  showOutlook(status.simulated);
}

function absence(name) {
  if (name != null) return `There is no asset "${name}".`;
  return assets.length
    ? "Waiting for the first estimate."
    : `No asset has reported yet. Publish a reading on ${status.topic}, and it appears here.`;
}

function showLink(isLive, problems) {
  document.body.classList.toggle("offline", !isLive);
  say(byId("link"), isLive ? "Live" : "Offline");
  say(byId("problems"), problems);
}

async function refresh() {
  try {
    [assets, status] = await Promise.all([get("api/assets"), get("page/status")]);
  } catch {
    const since = heardAt ? ` What you see is from ${heardAt.toLocaleString("en-GB")}.` : "";
    showLink(false, `The daemon does not answer.${since}`);
    return;
  }
  heardAt = new Date();
  for (const asset of assets) {
    asset.simulated = status.simulated.includes(asset.model);
    asset.overdue = isOverdue(asset);
  }
  assets.sort(byRisk);
  const problems = status.problems.join("; ");
  showLink(true, problems && `The daemon needs attention: ${problems}`);
  render();
}

addEventListener("hashchange", () => {
  render();
  byId("asset").scrollTop = 0;
});
narrow.addEventListener("change", render);
document.addEventListener("visibilitychange", () => document.hidden || refresh());

for (;;) {
  if (!document.hidden || !status) await refresh().catch(reportError);
  await pause(1000 + 2 * assets.length);
}
