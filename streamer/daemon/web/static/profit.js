// What the published weights have earned after costs, beside equal weight, and what they traded.

import { bar, cardHeading, html, placeholder, table, tile } from "./dom.js";
import { direction, gain, percent } from "./format.js";
import { lineChart } from "./lines.js";

const NONE_YET = "The first weights have not been traded yet.";
const LEAST_SHOWN = 0.0005;

export function tiles({ profit, volatility, target_volatility }) {
  const earned = (field, label) => {
    const text = gain(profit?.published[field]);
    const doubt = profit?.doubt && field === "total" ? "in doubt · " : "";
    const rival = `${doubt}equal weight ${gain(profit?.equal_weight[field])}`;
    return tile(field, label, html("span", { class: direction(text) }, text), rival);
  };
  const target = target_volatility ? `, target ${percent(target_volatility)}` : "";
  return [
    earned("today", "Tracked profit today"),
    earned("last_day", profit ? `On ${profit.through}` : "On the last day"),
    earned("total", `Since ${profit?.since ?? "the first day"}`),
    tile("forecast", "Forecast volatility", percent(volatility), `a year${target}`),
  ];
}

export function profitCard({ profit, profit_curve: curve }) {
  if (!curve || curve.at.length < 2) return [cardHeading("Tracked profit"), placeholder(NONE_YET)];
  return [
    cardHeading("Tracked profit", `after costs of ${profit.cost_bps} bps, traded in each day's first minute`),
    lineChart({
      lines: [
        { name: "Published weights", colour: "var(--adjusted)", values: curve.lines[0] },
        { name: "Equal weight", colour: "var(--regular)", values: curve.lines[1] },
      ],
      at: curve.at.map((row) => row / curve.at.at(-1)),
      labels: curve.days,
      ticks: [curve.days[0], curve.days.at(-1)],
      write: gain,
    }),
  ];
}

export function tradesCard({ profit }) {
  if (!profit?.traded_on) return [cardHeading("Last trades"), placeholder(NONE_YET)];
  const all = Object.entries(profit.trades).sort((a, b) => Math.abs(b[1]) - Math.abs(a[1]));
  const turnover = all.reduce((sum, [, share]) => sum + Math.abs(share), 0);
  const rows = all.filter(([, share]) => Math.abs(share) >= LEAST_SHOWN).map(([symbol, share]) => [
    symbol,
    bar(Math.abs(share / all[0][1]), share > 0 ? "var(--adjusted)" : "var(--negative)"),
    share > 0 ? "bought" : "sold",
    percent(Math.abs(share)),
  ]);
  return [
    cardHeading("Last trades", `tracked, not placed · ${profit.traded_on} · ${percent(turnover)} in all`),
    rows.length
      ? html("div", { class: "scroll" }, table("bars", ["", "", "", "Of the account"], rows))
      : placeholder(`No trade reached ${percent(LEAST_SHOWN, 2)} of the account.`),
  ];
}
