// Asks the daemon for its status each second, and says so when it stops answering.

import { html } from "./dom.js";
import { duration } from "./format.js";
import { correlationCard, liquidityCard, volatilityCard, volatilityCurveCard } from "./intraday.js";
import { heading, notices, vitals } from "./overview.js";
import { profitCard, tiles, tradesCard } from "./profit.js";
import { historyCard, weightsCard } from "./weights.js";

const POLL_MS = 1000;
const PATIENCE_MS = 5000;

// A part's class, how it is drawn, and which fields it depends on (all of them, if none is named).
const PARTS = [
  ["heading", heading, ["name", "venue", "symbols", "strategy", "state", "flagged"]],
  ["vitals", vitals, []],
  ["notices", notices, []],
  ["tiles", tiles, ["profit", "volatility", "target_volatility"]],
  ["card weights", weightsCard, ["history", "valid_until", "provisional_minute"]],
  ["card profit", profitCard, ["profit_curve"]],
  ["card trades", tradesCard, ["profit"]],
  ["card history", historyCard, ["history"]],
  ["card volatility", volatilityCard, ["intraday"]],
  ["card volatility-curve", volatilityCurveCard, ["volatility_curve"]],
  ["card liquidity", liquidityCard, ["intraday", "liquidity", "last_day"]],
  ["card correlation", correlationCard, ["intraday"]],
];

const main = document.querySelector("main");
const daemon = document.querySelector("#daemon");
const stale = document.querySelector("#stale");
const drawnFrom = new WeakMap();
let answeredAt = Date.now();

// Leaving an unchanged part alone keeps the reader's selection and pointer where they are.
function drawPart(node, draw, fields, portfolio) {
  const source = JSON.stringify(fields.length ? fields.map((name) => portfolio[name]) : portfolio);
  if (drawnFrom.get(node) === source) return;
  drawnFrom.set(node, source);
  const fresh = html("div", { class: node.className }, draw(portfolio));
  const unfolded = [...node.querySelectorAll("details")].map((it) => it.open);
  fresh.querySelectorAll("details").forEach((it, index) => it.toggleAttribute("open", Boolean(unfolded[index])));
  if (!fresh.isEqualNode(node)) node.replaceChildren(...fresh.childNodes);
}

function show(status) {
  if (main.children.length !== status.portfolios.length) {
    const section = () => html("section", {}, PARTS.map(([name]) => html("div", { class: name })));
    main.replaceChildren(...status.portfolios.map(section));
  }
  status.portfolios.forEach((portfolio, index) => {
    const nodes = main.children[index].children;
    PARTS.forEach(([, draw, fields], part) => drawPart(nodes[part], draw, fields, portfolio));
  });
  const flagged = status.portfolios.some((it) => it.flagged.length);
  if (status.ready && flagged) showDaemon("Ready, with flagged days", "warn");
  else if (status.ready) showDaemon("Ready", "good");
  else if (status.redis_connected) showDaemon("Not ready", "warn");
  else showDaemon("No Redis", "bad");
  daemon.title = status.reasons.join("\n");
  stale.hidden = true;
}

function showStale() {
  const age = duration((Date.now() - answeredAt) / 1000);
  stale.textContent = `This page is stale: the daemon has not answered for ${age}. Still trying.`;
  stale.hidden = false;
  showDaemon("No answer", "bad");
}

function showDaemon(text, tone) {
  daemon.textContent = text;
  daemon.className = `pill ${tone}`;
  document.title = `lamv · ${text}`;
}

async function poll() {
  try {
    const reply = await fetch("page/data.json", { signal: AbortSignal.timeout(PATIENCE_MS) });
    show(await reply.json());
    answeredAt = Date.now();
  } catch (error) {
    console.warn(error);
    showStale();
  }
  setTimeout(poll, POLL_MS);
}

poll();
