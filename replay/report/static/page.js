"use strict";

const { charts, axes } = JSON.parse(document.getElementById("chart-data").textContent);
const touch = matchMedia("(hover: none)").matches;

const selectOf = (element) => document.querySelector(`select[data-views="${element.dataset.chart}"]`);

function draw(element) {
  const views = charts[element.dataset.chart];
  const { data, layout } = structuredClone(views[selectOf(element)?.value ?? Object.keys(views)[0]]);
  for (const trace of data) if (typeof trace.x === "string") trace.x = axes[trace.x];
  const axis = {
    gridcolor: "#eceef2",
    zeroline: false,
    zerolinecolor: "#aab1c0",
    automargin: true,
    ticklabelstandoff: 4,
    fixedrange: touch, // so that a finger scrolls the page
  };
  const legend = { orientation: "h", traceorder: "normal", x: 0, y: 1.02, yanchor: "bottom" };
  Plotly.react(element, data, {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#4a5366" },
    margin: { l: 8, r: 12, t: 8, b: 8 },
    legend: { ...legend, maxheight: 0.45 },
    ...layout,
    xaxis: { ...axis, ...layout.xaxis },
    yaxis: { ...axis, ...layout.yaxis },
  }, { responsive: true, displayModeBar: false });
}

for (const element of document.querySelectorAll("[data-chart]")) {
  draw(element);
  selectOf(element)?.addEventListener("change", () => draw(element));
}

// A chart is as wide as it was last drawn, so the page takes the paper's width before it prints.
function fit(printing) {
  document.body.classList.toggle("printing", printing);
  for (const details of document.querySelectorAll("details")) details.open = printing;
  for (const element of document.querySelectorAll("[data-chart]")) {
    Plotly.purge(element);
    draw(element);
  }
}

addEventListener("beforeprint", () => fit(true));
addEventListener("afterprint", () => fit(false));
