"use strict";

const charts = JSON.parse(document.getElementById("chart-data").textContent);
const touch = matchMedia("(hover: none)").matches;

function draw(element, view) {
  const views = charts[element.dataset.chart];
  const { data, layout } = structuredClone(views[view ?? Object.keys(views)[0]]);
  const axis = {
    gridcolor: "#eceef2",
    zeroline: false,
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
}

for (const select of document.querySelectorAll("select[data-views]")) {
  const element = document.querySelector(`[data-chart="${select.dataset.views}"]`);
  select.addEventListener("change", () => draw(element, select.value));
}
