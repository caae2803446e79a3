// Numbers in words. Rounding never turns a small chance into none, or lengthens a safe interval.

const formats = new Map();

function format(value, options) {
  const key = JSON.stringify(options);
  if (!formats.has(key)) formats.set(key, new Intl.NumberFormat("en-US", options));
  return formats.get(key).format(value).replace("E", "e").replace(/^-/, "−");
}

export function number(value, digits = 3, roundingMode = "halfExpand") {
  if (value == null) return "–";
  const size = Math.abs(value);
  const notation = size && (size < 1e-3 || size >= 1e12) ? "scientific" : "standard";
  return format(value + 0, { maximumSignificantDigits: digits, roundingMode, notation });
}

/** An axis label: 120k. */
export const tick = (value) =>
  Math.abs(value) >= 1e4 && Math.abs(value) < 1e12
    ? format(value, { notation: "compact", maximumSignificantDigits: 6 }).replace("K", "k")
    : number(value, 6);

const COUNTED =
  /^(cycle|flight|landing|mission|revolution|start|second|minute|hour|day|week|month|year|mile)$/;

export const plural = (unit) => (COUNTED.test(unit) ? `${unit}s` : (unit ?? ""));

export const withUnit = (text, unit) =>
  unit ? `${text} ${text === "1" ? unit : plural(unit)}` : text;

export const usage = (value, unit, digits = 3) => withUnit(number(value, digits), unit);

/** A clock keeps every whole unit, but not the long fraction that a date gives it. */
export const clockText = (value, unit) =>
  usage(value, unit, Math.max(5, `${Math.round(value)}`.length));

export const safeUsage = (value, unit) => withUnit(number(value, 3, "floor"), unit);

export const life = (value) => (value == null ? "past horizon" : number(value));

export function interval({ p05, p95 }) {
  if (p05 == null) return "past horizon";
  return p95 == null ? `over ${number(p05)}` : `${number(p05)} – ${number(p95)}`;
}

export const unitName = (unit) => unit?.replace(/(\*\*|\^)2\b/, "²").replace(/(\*\*|\^)3\b/, "³");

export const percent = (share, roundingMode) => `${number(100 * share, 2, roundingMode)}\u00a0%`;

/** A chance under 0.01 % is written as engineers write it: 2.2e-7. */
export const probability = (share, roundingMode) =>
  share && share < 1e-4 ? number(share, 2, roundingMode) : percent(share, roundingMode);

/** A share of the samples, which cannot tell "never" or "always" from "nearly". */
export function sampled(share) {
  if (share < 0.01) return "< 1 %";
  return share > 0.99 ? "> 99 %" : `${Math.round(100 * share)} %`;
}

/** A chance of failure from the advice: its figure, and how well the samples know it. */
export function chance({ probability: share, error, at_most }) {
  const bound = probability(at_most, "ceil");
  if (share == null) return [`< ${bound}`, "A 95 % bound: too few samples failed"];
  if (share > 0.99) return ["> 99 %", share === 1 ? "Every sample failed" : ""];
  return [probability(share), `± ${probability(error)}; at most ${bound}`];
}

/** A date, with the time of day when it is near. */
export function date(iso) {
  const moment = new Date(iso);
  const isNear = Math.abs(moment - Date.now()) < 3 * 86_400_000;
  const timeStyle = isNear ? "short" : undefined;
  return moment
    .toLocaleString("en-GB", { dateStyle: "medium", timeStyle })
    .replaceAll(" ", "\u00a0");
}
