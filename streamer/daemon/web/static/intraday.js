// The open day as it builds up: volatility, correlation and the liquidity measures.

import { bar, cardHeading, html, muted, placeholder, swatch, table } from "./dom.js";
import { lineChart } from "./lines.js";
import { UNKNOWN, clock, percent, ratio, signed } from "./format.js";

const NONE_YET = "No minute of the day has been sealed yet.";
const WIDEST_WITH_NUMBERS = 8;
const WIDEST_WITH_LABELS = 20;
const MEASURES = {
  jump: ["Jump", "Returns over adjusted returns, multiplied across the symbols."],
  diffusion: ["Diffusion", "Joint volatility over adjusted joint volatility."],
  composite: ["Composite", "Diffusion over the square root of jump."],
};

const volatilities = (covariance) => covariance.map((row, index) => Math.sqrt(row[index]));
const soFar = ({ day, minute, minutes }) => `${day} to ${clock(minute)} · ${minutes} min`;

export function volatilityCard({ intraday }) {
  if (!intraday) return [cardHeading("Volatility today"), placeholder(NONE_YET)];
  const regular = volatilities(intraday.covariance);
  const adjusted = volatilities(intraday.adjusted_covariance);
  const largest = Math.max(...regular, ...adjusted) || 1;
  const rows = intraday.symbols.map((symbol, index) => [
    symbol,
    [bar(regular[index] / largest, "var(--regular)"), bar(adjusted[index] / largest, "var(--adjusted)")],
    percent(regular[index], 2),
    percent(adjusted[index], 2),
  ]);
  const headings = ["", "", [swatch("var(--regular)"), "Regular"], [swatch("var(--adjusted)"), "Adjusted"]];
  return [
    cardHeading("Volatility today", soFar(intraday)),
    html("div", { class: "scroll" }, table("bars paired", headings, rows)),
  ];
}

export function volatilityCurveCard({ volatility_curve: curve }) {
  const title = "Volatility through the day";
  if (!curve) return [cardHeading(title), placeholder(NONE_YET)];
  const time = (minutes) => clock(new Date(Date.parse(curve.start) + 60_000 * minutes).toISOString());
  return [
    cardHeading(title, `of ${curve.of_equal_weight ? "equal weight, as the weights are all cash" : "the weights"}, since the day began`),
    lineChart({
      lines: [
        { name: "Regular", colour: "var(--regular)", values: curve.lines[0] },
        { name: "Adjusted", colour: "var(--adjusted)", values: curve.lines[1] },
      ],
      at: curve.at.map((row) => (row + 1) / curve.minutes),
      labels: curve.at.map(time),
      ticks: [0, 0.25, 0.5, 0.75, 1].map((share) => time(share * curve.minutes)),
      write: percent,
    }),
  ];
}

export function correlationCard({ intraday }) {
  if (!intraday) return [cardHeading("Correlation today"), placeholder(NONE_YET)];
  const labels = shortLabels(intraday.symbols);
  return [
    cardHeading("Correlation today", "blue is positive, orange negative"),
    html("div", { class: "heatmaps" },
      heatmap("Regular", labels, intraday.covariance),
      heatmap("Liquidity-adjusted", labels, intraday.adjusted_covariance)),
  ];
}

// Shortens the symbols by their quote currency, if they all share one.
function shortLabels(symbols) {
  const quote = ["USDT", "USDC", "USD"].find((end) => symbols.every((it) => it.endsWith(end)));
  return quote ? symbols.map((symbol) => symbol.slice(0, -quote.length)) : symbols;
}

function heatmap(title, labels, covariance) {
  const scale = volatilities(covariance);
  const size = labels.length;
  const cell = (row, column) => {
    const value = covariance[row][column] / (scale[row] * scale[column]);
    const known = Number.isFinite(value);
    const text = known ? signed(value, 2).replace("+", "") : UNKNOWN;
    const tint = `var(${value < 0 ? "--negative" : "--adjusted"}) ${known ? 62 * Math.abs(value) : 0}%`;
    const background = row === column ? "var(--track)" : `color-mix(in srgb, ${tint}, var(--card))`;
    return html("span",
      { class: "cell", title: `${labels[row]}, ${labels[column]}: ${text}`, style: { background } },
      size <= WIDEST_WITH_NUMBERS && row !== column && text.replace("0.", "."));
  };
  const label = (kind, text) => html("span", { class: `${kind} muted` }, size <= WIDEST_WITH_LABELS && text);
  return html("figure", {},
    html("figcaption", {}, title),
    html("div", { class: size > WIDEST_WITH_NUMBERS ? "heatmap dense" : "heatmap", style: { "--size": size } },
      labels.map((text, row) => [label("row", text), labels.map((_, column) => cell(row, column))]),
      html("span"),
      labels.map((text) => label("column", text))));
}

export function liquidityCard({ intraday, liquidity, last_day }) {
  const measure = ([key, [name, meaning]]) =>
    html("div", { class: "measure" },
      html("span", {}, name),
      html("b", {}, ratio(intraday?.liquidity[key])),
      muted(liquidity ? `so far today · ${ratio(liquidity[key])} on ${last_day}` : "so far today"),
      html("p", { class: "note muted" }, meaning));
  return [
    cardHeading("Liquidity", "1 means that the adjustment changes nothing"),
    html("div", { class: "measures" }, Object.entries(MEASURES).map(measure)),
  ];
}
