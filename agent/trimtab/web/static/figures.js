// Draws the figures of a page, and puts its times in the reader's time zone.
"use strict";

const AXIS = {
  gridcolor: "#eceef1", linecolor: "#c3c9d0", showline: true, zeroline: false,
  automargin: true, exponentformat: "e", title: { standoff: 8 },
};
const TEMPLATE = {
  layout: {
    font: { family: "system-ui, sans-serif", size: 12, color: "#3e4c59" },
    colorway: ["#2b6cb0", "#d55e00", "#00875f", "#b0578d", "#56a5d9", "#a68400", "#1f2933", "#7b8794"],
    margin: { l: 56, r: 16, t: 28, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hoverlabel: { namelength: -1 },
    xaxis: AXIS,
    yaxis: AXIS,
  },
};
const CONFIG = {
  responsive: true,
  displaylogo: false,
  modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]],
};

// Plotly has no time zones: it shows a date as it is written.
function localTime(seconds) {
  if (seconds === null) return null;
  const offset = new Date(seconds * 1000).getTimezoneOffset() * 60000;
  return new Date(seconds * 1000 - offset).toISOString().slice(0, -1).replace("T", " ");
}

function draw(figure) {
  const { data, layout, clock } = JSON.parse(figure.querySelector("script").textContent);
  if (clock) {
    for (const trace of data) trace.x = trace.x.map(localTime);
    layout.xaxis = { ...layout.xaxis, type: "date", range: layout.xaxis?.range?.map(localTime) };
  }
  const plot = figure.querySelector(".plot");
  plot.style.height = `${figure.dataset.height}px`;
  return Plotly.react(plot, data, { template: TEMPLATE, ...layout }, CONFIG);
}

function showTimes(root) {
  for (const time of root.querySelectorAll("time")) {
    time.textContent = localTime(Date.parse(time.dateTime) / 1000).slice(0, 19);
  }
}

function present(root) {
  showTimes(root);
  return Promise.all([...root.querySelectorAll("figure")].map(draw));
}

present(document);
