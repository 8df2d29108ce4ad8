// The newest weights with their change, and the weights over time.

import { bar, cardHeading, html, muted, placeholder, svg, swatch, table } from "./dom.js";
import { clock, colour, dayAndClock, direction, percent, signed } from "./format.js";

const NONE_YET = "No day has been decided yet.";

// Gives the share on every day of each symbol that ever had a weight, and then of cash.
function holdings(history) {
  const symbols = [...new Set(history.flatMap(({ weights }) => Object.keys(weights)))].sort();
  const series = symbols.map((name, index) => ({
    name,
    colour: colour(index),
    shares: history.map(({ weights }) => (Object.hasOwn(weights, name) ? weights[name] : 0)),
  }));
  return [...series, { name: "Cash", colour: "var(--cash)", shares: history.map(({ cash }) => cash) }];
}

export function weightsCard({ history, valid_until, provisional_minute, provisional_weights }) {
  if (!history.length) return [cardHeading("Weights"), placeholder(NONE_YET)];
  const series = holdings(history);
  const largest = Math.max(...series.map(({ shares }) => shares.at(-1)));
  const early = new Map(Object.entries(provisional_weights));
  const earlyCash = Math.max(1 - [...early.values()].reduce((sum, it) => sum + it, 0), 0);
  const rows = series.map(({ name, colour, shares }, index) => [
    [swatch(colour), name],
    bar(shares.at(-1) / largest, colour),
    percent(shares.at(-1)),
    change(shares.at(-1) - shares.at(-2)),
    ...(provisional_minute ? [percent(index === series.length - 1 ? earlyCash : (early.get(name) ?? 0))] : []),
  ]);
  const headings = ["", "", "Weight", "Change", ...(provisional_minute ? ["Provisional"] : [])];
  const previous = history.at(-2);
  return [
    cardHeading(`Weights of ${history.at(-1).day}`, `valid until ${dayAndClock(valid_until)}`),
    html("div", { class: "scroll" }, table("bars", headings, rows)),
    html("p", { class: "note muted" },
      previous && `Change in percentage points since ${previous.day}. `,
      provisional_minute && `Provisional: what a close at ${clock(provisional_minute)} would have decided.`),
  ];
}

function change(difference) {
  if (Number.isNaN(difference)) return muted("new");
  const text = signed(100 * difference, 1);
  return html("span", { class: direction(text) }, text);
}

export function historyCard({ history }) {
  if (!history.length) return [cardHeading("Weights over time"), placeholder(NONE_YET)];
  const series = holdings(history);
  const days = history.map(({ day }) => day);
  const attributes = {
    viewBox: `0 0 ${days.length} 1`,
    preserveAspectRatio: "none",
    role: "img",
    "aria-label": "Each day's weights, stacked",
  };
  const ends = [...new Set([days[0], days.at(-1)])];
  return [
    cardHeading("Weights over time", days.length === 1 ? "1 day" : `${days.length} days`),
    html("div", { class: "chart" },
      html("div", { class: "y-axis" }, ["100%", "50%", "0%"].map(muted)),
      html("div", { class: "plot" },
        svg("svg", attributes, bands(series), days.map((day, at) => dayColumn(day, at, series)))),
      html("div", { class: "x-axis" }, ends.map(muted))),
  ];
}

// The chart has steps and not slopes, since a day's weights stay the same until the next close.
function bands(series) {
  const edge = (levels) => levels.flatMap((level, at) => [`${at},${1 - level}`, `${at + 1},${1 - level}`]);
  let floor = series[0].shares.map(() => 0);
  return series.map(({ colour, shares }) => {
    const ceiling = floor.map((level, at) => level + shares[at]);
    const points = [...edge(ceiling), ...edge(floor).reverse()].join(" ");
    floor = ceiling;
    return svg("polygon", { points, style: { fill: colour } });
  });
}

function dayColumn(day, at, series) {
  const shown = series.filter(({ shares }) => shares[at] >= 0.0005);
  const lines = shown.map(({ name, shares }) => `${name} ${percent(shares[at])}`);
  return svg("rect", { x: at, width: 1, height: 1 }, svg("title", {}, [day, ...lines].join("\n")));
}
