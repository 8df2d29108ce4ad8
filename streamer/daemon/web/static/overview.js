// The top of a portfolio: its state, what is wrong, and the figures that say it is alive.

import { bar, html, muted } from "./dom.js";
import { clock, duration, percent, secondsBetween } from "./format.js";

const STATES = {
  warming_up: ["Warming up", "warn"],
  live: ["Live", "good"],
  repairing: ["Repairing", "warn"],
  market_closed: ["Market closed", ""],
  failed: ["Failed", "bad"],
};
const FEEDS = {
  connected: "Connected",
  connecting: "Connecting",
  rest_only: "REST only",
  idle: "Idle",
  down: "Down",
};
const FLAGS = {
  price_break: "a price break, so the day is set aside. If it was a split or a real move, list it in the splits file.",
  new_listing: "it counts as a new instrument, and waits a window. If it was a split, list it in the splits file.",
  runaway_adjustment: "a suspect print, so the day's regular return replaces its adjusted one.",
  unrepaired_gap: "bars are missing. They are asked for again before each close.",
};
const FLAGS_SHOWN = 3;
const WARNINGS_SHOWN = 4;

export function heading({ name, venue, symbols, strategy, state, flagged }) {
  const [text, tone] = STATES[state];
  return [
    html("h2", {}, name),
    html("span", { class: `pill state ${tone}` }, text),
    flagged.length > 0 && html("span", { class: "pill warn" }, "Flagged days"),
    muted([venue, `${symbols.length} symbols`, strategy].filter(Boolean).join(" · ")),
  ];
}

export function notices(portfolio) {
  const { feed, problems, warnings, last_day, outbox_depth, valid_until, venue_time } = portfolio;
  const notice = (tone, ...content) => html("p", { class: `notice ${tone}` }, content);
  const expired = secondsBetween(valid_until, venue_time) > 0;
  const warned = warnings.slice(0, WARNINGS_SHOWN).map(({ text }) => text);
  const more = warnings.slice(WARNINGS_SHOWN).map(({ text }) => html("li", {}, text));
  return [
    feed === "down" &&
      notice("bad", "The feed is down. Missed minutes are fetched before the day is decided."),
    problems.map((text) => notice("bad", text)),
    expired &&
      notice("warn", `The weights of ${last_day} have expired, and the next are not yet decided.`),
    outbox_depth > 0 && notice("warn", `Decided days waiting for Redis: ${outbox_depth}.`),
    portfolio.state === "warming_up" && warmUp(portfolio),
    portfolio.flagged.length > 0 && flaggedDays(portfolio.flagged),
    warned.map((text) => notice("warn", html("b", {}, `${last_day}: `), text)),
    more.length > 0 &&
      html("details", { class: "notice warn" },
        html("summary", {}, `${more.length} more of ${last_day}`), html("ul", {}, more)),
  ];
}

function flaggedDays(flagged) {
  const items = flagged.toSorted((a, b) => b.day.localeCompare(a.day)).map(({ symbol, day, code }) =>
    html("li", {}, html("b", {}, `${symbol} on ${day}: `), FLAGS[code] ?? code));
  const more = items.splice(FLAGS_SHOWN);
  return html("div", { class: "notice warn flagged" },
    "The weights rest on a window with flagged days, which show here until they leave it.",
    html("ul", {}, items),
    more.length > 0 && html("details", {}, html("summary", {}, `${more.length} more`), html("ul", {}, more)));
}

function warmUp({ warm_up_ratio }) {
  const share = warm_up_ratio ?? 0;
  const text = `Loading history: ${percent(share, 0)}`;
  return html("div", { class: "notice progress" }, text, bar(share, "var(--adjusted)"));
}

export function vitals(portfolio) {
  const { feed, silent_seconds, last_sealed_minute, next_close, venue_time } = portfolio;
  const silence = silent_seconds === null ? "no frame yet" : `last frame ${duration(silent_seconds)} ago`;
  const untilClose = secondsBetween(venue_time, next_close);
  return [
    vital(`feed ${feed}`, "Feed", FEEDS[feed], silence),
    vital("lag", "Lag", duration(portfolio.lag_seconds)),
    vital("minute", "Last minute", clock(last_sealed_minute), last_sealed_minute?.slice(0, 10)),
    vital("close", "Next close", untilClose < 0 ? "Settling" : duration(untilClose), next_close && `at ${clock(next_close)}`),
  ];
}

const vital = (kind, label, value, note) =>
  html("span", { class: `vital ${kind}` }, muted(label), html("b", {}, value), note && muted(note));
