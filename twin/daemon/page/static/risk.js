// How an asset stands, and so where it ranks.

export const STANDINGS = {
  critical: "Critical",
  spent: "At its limit",
  error: "Out of date",
  overdue: "Overdue",
  warning: "Warning",
  pending: "Waiting",
  ok: "OK",
};

const ORDER = Object.keys(STANDINGS);

/** An asset that is surely spent ranks below those for which a decision is still to be made. */
export function standing(asset) {
  if (asset.rul?.p95 === 0) return "spent";
  if (asset.alert === "critical") return "critical";
  if (asset.health.status === "error") return "error";
  if (asset.overdue) return "overdue";
  return asset.rul ? (asset.alert ?? "ok") : "pending";
}

/** An estimate stands still between readings, while the date that it gave draws nearer. */
export const isOverdue = (asset) => Date.parse(asset.advice?.dates?.inspect_by) < Date.now();

/** Missions are the one measure of life that assets with different clocks share. */
export const missionsLeft = (asset, quantile) =>
  (asset.rul?.[quantile] ?? Infinity) / (asset.advice?.mission.usage ?? 1);

const names = new Intl.Collator("en", { numeric: true });
const missionRisk = (asset) => asset.advice?.mission.probability ?? 0;

export const byRisk = (a, b) =>
  ORDER.indexOf(standing(a)) - ORDER.indexOf(standing(b)) ||
  (standing(a) === "critical" && missionRisk(b) - missionRisk(a)) ||
  missionsLeft(a, "p05") - missionsLeft(b, "p05") ||
  names.compare(a.asset, b.asset);

export const isDoubtful = (asset) => ["warning", "error"].includes(asset.health.status);
