"use strict";
// Draws the elements marked data-drawn. Other scripts add their own kinds to `drawers`.

const embedded = JSON.parse(document.getElementById("data").textContent);
const printing = matchMedia("print");
const drawers = { chart: drawChart };

const axisStyle = {
  gridcolor: "#e9edf1", linecolor: "#b8c1ca", zeroline: false, showline: true, automargin: true,
  ticks: "outside", tickcolor: "#b8c1ca", ticklen: 3, exponentformat: "power", title: { standoff: 8 },
};
const template = {
  layout: {
    colorway: embedded.colours,
    paper_bgcolor: "#0000", plot_bgcolor: "#0000",
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#37434f" },
    margin: { l: 60, r: 12, t: 30, b: 44 },
    legend: { orientation: "h", x: 0, y: 1.02, yanchor: "bottom", traceorder: "normal" },
    hoverlabel: { bgcolor: "#fff", bordercolor: "#b8c1ca", font: { color: "#1c2733" }, namelength: -1 },
    modebar: { orientation: "v", bgcolor: "#fffc", color: "#7d8894", activecolor: "#1c2733" },
    xaxis: axisStyle,
    yaxis: axisStyle,
  },
};

async function plot(element, data, layout) {
  // On a touch screen a drag has to scroll the page.
  const touch = matchMedia("(pointer: coarse)").matches;
  const config = {
    responsive: true, displayModeBar: touch ? false : "hover", displaylogo: false, showTips: false,
    modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
  };
  await Plotly.react(element, data, { template, uirevision: "kept", ...(touch && { dragmode: false }), ...layout }, config);
  // These buttons only choose what the mouse does. The keyboard has the table.
  for (const button of element.querySelectorAll(".modebar-btn")) button.tabIndex = -1;
}

// Only while it is open, since it may be long. The first of the rows is the header.
function fillTable(details, rows) {
  if (!details?.open) return;
  const table = document.createElement("table");
  rows().forEach((cells, number) => {
    const line = (number ? table.tBodies[0] ?? table.createTBody() : table.createTHead()).insertRow();
    for (const cell of cells) line.appendChild(document.createElement(number ? "td" : "th")).textContent = cell;
  });
  if (!details.querySelector(".table")) details.insertAdjacentHTML("beforeend", '<div class="table" tabindex="0"></div>');
  details.querySelector(".table").replaceChildren(table);
}

// All that hovering over a chart would give.
function chartTable({ data, layout }) {
  const plain = (markup) => new DOMParser().parseFromString(markup, "text/html").body.textContent;
  const traces = data.filter((trace) => trace.hoverinfo !== "skip");
  if (!layout.meta?.overTime) {
    return [["Series", "Value"], ...traces.flatMap(({ name, text }) => text.map((each) => [plain(name), plain(each)]))];
  }
  const names = [...new Set(traces.map((trace) => trace.name))];
  const rows = new Map();
  for (const { name, x, y } of traces) {
    x.forEach((time, point) => {
      if (y[point] === null) return;
      if (!rows.has(time)) rows.set(time, names.map(() => new Set()));
      rows.get(time)[names.indexOf(name)].add(y[point]);
    });
  }
  const day = (time) => 1 + (Date.parse(time.slice(0, 10)) - Date.parse("2000-01-01")) / 86_400_000;
  const hasDays = layout.xaxis.hoverformat?.startsWith("day");
  const clock = (time) => (time.slice ? `${hasDays ? `day ${day(time)}, ` : ""}${time.slice(11).replace(/:00$/, "")}` : `day ${time}`);
  const times = [...rows.keys()].sort((one, other) => (one < other ? -1 : 1));
  return [["Time", ...names.map(plain)], ...times.map((time) => [clock(time), ...rows.get(time).map((values) => [...values].join(", "))])];
}

// Charts over the run's time zoom together.
let zoom = null;
const isOverTime = (chart) => chart.layout?.meta?.overTime;

async function drawChart(element, { data, layout }) {
  const fresh = !element.layout;
  if (layout.meta?.overTime && zoom) layout.xaxis.range = [...zoom];
  await plot(element, data, layout);
  if (fresh) element.on("plotly_relayout", (change) => shareZoom(element, change));
  const details = element.nextElementSibling;
  const fill = () => fillTable(details, () => chartTable(element));
  if (details) details.ontoggle = fill;
  fill();
}

// Paper has a width of its own.
printing.addEventListener("change", () => {
  for (const chart of document.querySelectorAll("[data-drawn=chart].js-plotly-plot")) Plotly.relayout(chart, { autosize: true });
});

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
