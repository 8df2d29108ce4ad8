// A chart of a few lines, whose scale includes zero.

import { html, muted, svg, swatch } from "./dom.js";

const STEPS = 4;

// Round levels from at or below the lowest value to at or above the highest.
function levels(values) {
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const rough = Math.max((high - low) / STEPS, 0.0001);
  const power = 10 ** Math.floor(Math.log10(rough));
  const step = power * [1, 2, 5, 10].find((it) => it * power >= rough);
  const first = Math.floor(low / step);
  const count = Math.max(Math.ceil(high / step) - first, 1) + 1;
  return Array.from({ length: count }, (_, index) => (first + index) * step);
}

// `at` places each point between 0 and 1, and `labels` names it. `write` takes a value and digits.
export function lineChart({ lines, at, labels, ticks, write }) {
  const grid = levels(lines.flatMap(({ values }) => values));
  const y = (value) => (grid.at(-1) - value) / (grid.at(-1) - grid[0]);
  const digits = Math.max(Math.ceil(-Math.log10(100 * (grid[1] - grid[0])) - 1e-6), 0);
  const rule = (level) =>
    svg("line", { x1: 0, x2: 1, y1: y(level), y2: y(level), class: level === 0 ? "zero" : "" });
  const path = ({ colour, values }) =>
    svg("polyline", { points: values.map((it, index) => `${at[index]},${y(it)}`).join(" "), style: { stroke: colour } });
  const column = (x, index) => {
    const left = (x + (at[index - 1] ?? x)) / 2;
    const readings = lines.map(({ name, values }) => `${name} ${write(values[index], 2)}`);
    return svg("rect", { x: left, width: (x + (at[index + 1] ?? x)) / 2 - left, height: 1 },
      svg("title", {}, [labels[index], ...readings].join("\n")));
  };
  const key = ({ name, colour, values }) =>
    html("span", {}, swatch(colour), name, html("b", {}, write(values.at(-1), 2)));
  const attributes = {
    viewBox: "0 0 1 1",
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": lines.map(({ name }) => name).join(" and "),
  };
  return [
    html("div", { class: "legend" }, lines.map(key)),
    html("div", { class: "chart lines" },
      html("div", { class: "y-axis" }, grid.toReversed().map((level) => muted(write(level, digits)))),
      html("div", { class: "plot" }, svg("svg", attributes, grid.map(rule), lines.toReversed().map(path), at.map(column))),
      html("div", { class: "x-axis" }, ticks.map(muted))),
  ];
}
