"use strict";
// Draws the elements marked data-drawn. Other scripts add their own kinds to `drawers`.

const embedded = JSON.parse(document.getElementById("data").textContent);
const drawers = { chart: drawChart };

const axisStyle = {
  gridcolor: "#e9edf1", linecolor: "#b8c1ca", zeroline: false, showline: true, automargin: true,
  ticks: "outside", tickcolor: "#b8c1ca", ticklen: 3, exponentformat: "power", title: { standoff: 8 },
};
const template = {
  layout: {
    colorway: embedded.colours,
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#37434f" },
    margin: { l: 60, r: 12, t: 30, b: 44 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { bgcolor: "#fff", bordercolor: "#b8c1ca", font: { color: "#1c2733" }, namelength: -1 },
    modebar: { orientation: "v" },
    xaxis: axisStyle,
    yaxis: axisStyle,
  },
};

function plot(element, data, layout) {
  // On a touch screen a drag has to scroll the page.
  const touch = matchMedia("(pointer: coarse)").matches;
  const config = {
    responsive: true, displayModeBar: touch ? false : "hover", displaylogo: false, showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };
  return Plotly.react(element, data, { template, uirevision: "kept", ...(touch && { dragmode: false }), ...layout }, config);
}

// Charts over the run's time zoom together.
let zoom = null;
const isOverTime = (chart) => chart.layout?.meta?.overTime;

async function drawChart(element, { data, layout }) {
  const fresh = !element.layout;
  if (layout.meta?.overTime && zoom) layout.xaxis.range = [...zoom];
  await plot(element, data, layout);
  if (fresh) element.on("plotly_relayout", (change) => shareZoom(element, change));
}

function shareZoom(source, change) {
  const reset = change["xaxis.autorange"] || change["xaxis.range"];
  if (!isOverTime(source) || !(reset || "xaxis.range[0]" in change || "xaxis.range[1]" in change)) return;
  zoom = reset ? null : [...source.layout.xaxis.range];
  for (const chart of [...document.querySelectorAll("[data-drawn=chart]")].filter(isOverTime)) {
    // Unlike relayout, update does not fire this handler again.
    Plotly.update(chart, {}, { "xaxis.range": [...(zoom ?? chart.layout.meta.overTime)] });
  }
}

async function drawAll(drawings) {
  delete document.body.dataset.ready;
  for (const [id, drawing] of Object.entries(drawings)) {
    await drawers[drawing.kind](document.getElementById(id), drawing);
    await new Promise((resume) => setTimeout(resume)); // lets the page paint and scroll meanwhile
  }
  document.body.dataset.ready = "true";
}

const firstDrawing = new Promise((resume) => addEventListener("DOMContentLoaded", resume))
  .then(() => drawAll(embedded.drawings));
