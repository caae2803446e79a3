// A chart over usage, on uPlot: lines, bands and dots, each with clocks of its own.

import { fill, html } from "./dom.js";
import { number, tick } from "./format.js";

const LOGARITHMIC = 3; // uPlot's number for such a scale.
const charts = new Map();

const sizes = new ResizeObserver((entries) => {
  for (const { target, contentRect } of entries) {
    charts.get(target)?.setSize({ width: contentRect.width, height: contentRect.height });
  }
});

export function clearCharts() {
  sizes.disconnect();
  for (const plot of charts.values()) plot.destroy();
  charts.clear();
}

const colour = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const font = (scale = 1) => `${12 * scale}px ${getComputedStyle(document.body).fontFamily}`;

/**
 * Each layer has a `look` (line, dashed, band, dots or rings), a `colour`, the clocks `x`, and
 * `y` or, for a band, `low` and `high`. One with a `label` is in the legend and under the pointer.
 * Each rule is a labelled line at an `x` or a `y`; `inside` puts its label at the foot.
 * A brief legend leaves out the usual layers. A log scale runs from one power of ten to another.
 */
export function chart({ layers, rules, xRange, yRange, xLabel, yLabel, description, ...style }) {
  const { isBrief, isLog } = style;
  layers = layers.filter((layer) => (layer.y ?? layer.low).some((value) => value != null));
  const columns = layers.flatMap((layer) =>
    (layer.y ? [layer.y] : [layer.high, layer.low]).map((y) => ({ layer, y })),
  );
  const area = html("div", { class: "plot", role: "img", "aria-label": description });
  const tip = html("div", { class: "tip", hidden: true });
  const distr = isLog ? LOGARITHMIC : 1;
  const yAxis = { size: widthOfTicks, space: 36, ...(isLog && decades(yRange)) };
  const options = {
    width: 600,
    height: 240,
    padding: [16, 14, 0, 0],
    legend: { show: false },
    cursor: { y: false, points: { show: false }, drag: { x: false, y: false } },
    scales: { x: { time: false, range: () => xRange }, y: { range: () => yRange, distr } },
    axes: [axis(xLabel, { size: 26, space: 70 }), axis(yLabel, yAxis)],
    series: [{}, ...columns.map(({ layer }) => series(layer))],
    bands: layers
      .filter((layer) => layer.low)
      .map((layer) => {
        const high = 1 + columns.findIndex((column) => column.layer === layer);
        return { series: [high, high + 1], fill: colour(layer.colour) };
      }),
    hooks: {
      draw: [(plot) => rules.forEach((rule) => drawRule(plot, rule))],
      setCursor: [(plot) => showTip(plot, tip, layers, xLabel)],
    },
  };
  const data = columns.length ? uPlot.join(columns.map(({ layer, y }) => [layer.x, y])) : [[]];
  const plot = new uPlot(options, data, area);
  plot.over.append(tip);
  charts.set(area, plot);
  sizes.observe(area);
  return [area, legend(layers.filter((layer) => !isBrief || layer.look === "rings"))];
}

function axis(label, more) {
  const rule = { stroke: colour("grid"), width: 1 };
  const values = (_, splits) => splits.map(tick);
  const lettering = { font: font(), labelFont: font(), labelSize: 18, stroke: colour("muted") };
  return { label, values, grid: rule, ticks: { show: false }, ...lettering, ...more };
}

function decades([low, high]) {
  const count = Math.round(Math.log10(high / low)) + 1;
  const splits = Array.from({ length: count }, (_, at) => Number((low * 10 ** at).toPrecision(1)));
  return { splits: () => splits, filter: (_, all) => all };
}

const widthOfTicks = (_, values) => 14 + 7 * Math.max(3, ...(values ?? []).map((v) => v.length));

function series({ look, colour: name, x }) {
  const stroke = colour(name);
  if (look === "dots" || look === "rings") {
    const size = x.length > 300 ? 2.5 : x.length > 60 ? 4 : 6.5;
    const fill = look === "dots" ? stroke : colour("card");
    return { stroke, paths: () => null, points: { show: true, size, width: 1.2, stroke, fill } };
  }
  const points = { show: look === "line" && x.length === 1, size: 7, fill: stroke };
  const width = { band: 0, line: 2, dashed: 1.5 }[look];
  const dash = look === "dashed" ? [5 * devicePixelRatio, 4 * devicePixelRatio] : undefined;
  return { stroke, width, dash, points, spanGaps: true, pxAlign: 0 };
}

function drawRule(plot, { x, y, label, colour: name, inside }) {
  const { ctx, bbox } = plot;
  const px = devicePixelRatio;
  const isLevel = y != null;
  const at = isLevel ? plot.valToPos(y, "y", true) : plot.valToPos(x, "x", true);
  ctx.save();
  ctx.strokeStyle = ctx.fillStyle = colour(name);
  ctx.lineWidth = (isLevel ? 1.5 : 1) * px;
  ctx.setLineDash(isLevel ? [] : [2 * px, 3 * px]);
  ctx.beginPath();
  ctx.moveTo(...(isLevel ? [bbox.left, at] : [at, bbox.top]));
  ctx.lineTo(...(isLevel ? [bbox.left + bbox.width, at] : [at, bbox.top + bbox.height]));
  ctx.stroke();
  ctx.font = font(px);
  ctx.textBaseline = "bottom";
  if (inside) {
    const isLeft = at < bbox.left + bbox.width / 3;
    ctx.textAlign = isLeft ? "left" : "right";
    ctx.fillText(label, at + (isLeft ? 4 : -4) * px, bbox.top + bbox.height - 3 * px);
  } else {
    ctx.textAlign = isLevel ? "left" : "center";
    ctx.fillText(label, ...(isLevel ? [bbox.left + 6 * px, at - 3 * px] : [at, bbox.top - 2 * px]));
  }
  ctx.restore();
}

const key = ({ look, colour: name }) => html("i", { class: `key ${look} ${name}` });

function legend(layers) {
  const named = new Map(layers.filter((each) => each.label).map((each) => [each.label, each]));
  const items = [...named].map(([label, layer]) => html("li", {}, key(layer), label));
  return html("ul", { class: "legend" }, items);
}

function showTip(plot, tip, layers, xLabel) {
  const { idx, left } = plot.cursor;
  tip.hidden = idx == null || left < 0;
  if (tip.hidden) return;
  const clock = plot.data[0][idx];
  const shown = (value) =>
    value == null || value > plot.scales.y.max || value < plot.scales.y.min
      ? "off the chart"
      : number(value, 4);
  const lines = layers
    .filter((layer) => layer.label && layer.x.includes(clock))
    .map((layer) => {
      const at = layer.x.indexOf(clock);
      const value = layer.y
        ? shown(layer.y[at])
        : `${shown(layer.low[at])} – ${shown(layer.high[at])}`;
      return html("p", {}, key(layer), layer.label, layer.look !== "rings" && html("b", {}, value));
    });
  fill(tip, html("p", {}, xLabel, html("b", {}, number(clock, 6))), lines);
  const isLeft = left > plot.over.clientWidth / 2;
  tip.style.left = `${Math.max(isLeft ? left - tip.offsetWidth - 12 : left + 12, 0)}px`;
}
