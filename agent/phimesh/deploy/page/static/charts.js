// Figures over the last minutes, with the faults shaded.

import { byId, clock, html, keyEntry, known, number, path, roundStep, scale, set, svg, tickLabel, ticks } from "./draw.js";
import { parts } from "./parts.js";

const MARGIN = { left: 44, right: 8, top: 6, bottom: 18 };
const SHORTEST_SECONDS = 20;
const TIME_STEPS = [5, 10, 15, 30, 60, 120, 300, 600];

const FIGURES = [
  { title: "Worst error", value: (s) => s.error, hint: "The farthest node from the truth or optimum" },
  { title: "Average regret", value: (s) => s.regret, hint: "The worst node's cost above the optimum's, per round" },
  { title: "Consensus error", value: (s) => s.consensus, hint: "The farthest node from the nodes' mean" },
  { title: "Σφ", value: (s) => s.phi, reference: (s) => s.live, hint: "The total weight. It should stay near the number of nodes that are up, which is dashed" },
];

// `lines` has functions of a sample: `value`, and perhaps `reference`, `low` and `high`.
function chart(lines, history, faults, width, height, fromZero) {
  const { value, reference, low, high } = lines;
  const values = [value, reference, low, high].flatMap((f) => (f ? history.map(f) : [])).filter(known);
  let bottom = Math.min(...values, fromZero ? 0 : Infinity);
  let top = Math.max(...values);
  const pad = 0.06 * (top - bottom) || 0.1 * Math.abs(top) || 1;
  top += pad;
  if (!fromZero || bottom < 0) bottom -= pad;

  const first = history[0].time;
  const last = Math.max(history.at(-1).time, first + SHORTEST_SECONDS);
  const [left, right, floor] = [MARGIN.left, width - MARGIN.right, height - MARGIN.bottom];
  const x = scale(first, last, left, right);
  const y = scale(bottom, top, floor, MARGIN.top);
  const points = (f) => history.map((s) => (known(f(s)) ? [x(s.time), y(f(s))] : null));
  const timeTicks = Math.max(width / 90, 2);
  const timeStep = TIME_STEPS.find((step) => (last - first) / step <= timeTicks) ?? roundStep(last - first, timeTicks);

  const shades = faults.map((fault) => {
    const from = x(Math.max(fault.start, first));
    const to = x(Math.min(fault.stop ?? Infinity, history.at(-1).time));
    const box = { x: from, y: MARGIN.top, width: Math.max(to - from, 1), height: floor - MARGIN.top };
    return from <= right && svg("rect", box);
  });
  return svg(
    "svg",
    { viewBox: `0 0 ${width} ${height}`, height, "aria-hidden": true },
    svg("g", { class: "shade" }, shades),
    ticks(bottom, top, roundStep(top - bottom, height / 34)).flatMap((v) => [
      svg("path", { class: "grid", d: path([[left, y(v)], [right, y(v)]]) }),
      svg("text", { x: left - 6, y: y(v) + 4, "text-anchor": "end" }, tickLabel(v).length > 6 ? number(v) : tickLabel(v)),
    ]),
    ticks(first, last, timeStep).map((t) =>
      svg("text", { x: Math.min(x(t), width - 16), y: height - 3, "text-anchor": "middle" }, clock(t)),
    ),
    low && svg("path", { class: "spread", d: path([...points(low), ...points(high).reverse()]) }),
    svg("path", { class: "curve", d: path(points(value)) }),
    reference && svg("path", { class: "reference", d: path(points(reference)) }),
  );
}

// Gives each figure a box in `parent`, and only then measures it, since they share the width.
function drawAll(parent, figures, boxClass, draw) {
  while (parent.children.length > figures.length) parent.lastChild.remove();
  while (parent.children.length < figures.length) {
    parent.append(html("div", { class: boxClass }, html("div", { class: "heading" }), html("div", { class: "c0" })));
  }
  const widths = [...parent.children].map((box) => box.lastChild.clientWidth);
  figures.forEach((figure, k) => {
    const box = set(parent.children[k], { title: figure.hint ?? "" });
    box.firstChild.replaceChildren(html("h3", {}, figure.title), html("b", {}, figure.now));
    box.lastChild.replaceChildren(draw(figure, widths[k]));
  });
}

// A figure has a `title`, perhaps a `hint`, and the functions that `chart` takes.
export function drawCharts(parent, figures, history, faults, height, { boxClass = "", fromZero = false } = {}) {
  const drawn = figures
    .filter((figure) => history.some((s) => known(figure.value(s))))
    .map((figure) => ({ ...figure, now: number(figure.value(history.at(-1))) }));
  drawAll(parent, drawn, boxClass, (figure, width) => chart(figure, history, faults, width, height, fromZero));
}

export function drawFigures(state, history) {
  const leftOut = parts.flatMap((part) => part.figuresLeftOut ?? []);
  const figures = [...parts.flatMap((part) => part.figures ?? []), ...FIGURES.filter(({ title }) => !leftOut.includes(title))];
  drawCharts(byId("charts"), figures, history, state.faults, 120, { boxClass: "card", fromZero: true });
}

export function drawDecisions(state, history) {
  const figures = state.coordinates.map((title, k) => ({
    title,
    value: (s) => s.x[k],
    reference: (s) => s.truth[k],
    low: (s) => s.low[k],
    high: (s) => s.high[k],
  }));
  const total = innerWidth > 820 ? 310 : 260;
  byId("decisions-key").replaceChildren(...decisionsKey(history).filter(Boolean));
  drawCharts(byId("decisions"), figures, history, state.faults, Math.max(total / figures.length, 95));
}

function decisionsKey(history) {
  const stroke = (kind) => svg("path", { class: kind, d: "M-10 0H10" });
  return [
    keyEntry("median node", stroke("curve c0")),
    keyEntry("all nodes", svg("rect", { class: "spread c0", x: -10, y: -5, width: 20, height: 10 })),
    history.some((s) => s.truth.some(known)) && keyEntry("truth or optimum", stroke("reference")),
    keyEntry("fault", svg("rect", { class: "shade", x: -7, y: -7, width: 14, height: 14 })),
  ];
}
