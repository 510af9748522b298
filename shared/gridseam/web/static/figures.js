// Draws each [data-figure] from its address. plotly.js is loaded when the first one appears.

import { pick } from "./forms.js";
import { request } from "./session.js";

const config = JSON.parse(document.body.dataset.plotConfig);
const drawn = new Map();
let library;

function loadPlotly() {
  library ??= new Promise((resolve, reject) => {
    const script = document.createElement("script");
    script.src = new URL("plotly.min.js", import.meta.url);
    script.onload = resolve;
    script.onerror = () => {
      library = undefined;
      reject(new Error("The plotting library could not be loaded."));
    };
    document.head.append(script);
  });
  return library;
}

export function drawFigures() {
  for (const plot of drawn.keys()) {
    if (plot.isConnected) continue;
    window.Plotly?.purge(plot);
    drawn.delete(plot);
  }
  return Promise.all([...document.querySelectorAll("[data-figure]")].map(draw));
}

// A trace's meta names the field that a click on one of its points fills.
function pickFrom({ points: [point] }) {
  if (point.data.meta) pick(point.data.meta, point.customdata);
}

async function draw(plot) {
  const address = plot.dataset.figure;
  if (drawn.get(plot) === address || plot.ariaBusy) return;
  plot.ariaBusy = "true";
  try {
    const [response] = await Promise.all([request(address), loadPlotly()]);
    const { data, layout } = await response.json();
    if (!plot.isConnected) return;
    // A zoom outlasts new intervals, but not a change of feeder.
    const uirevision = new URL(address, location).searchParams.get("feeder") ?? "kept";
    await Plotly.react(plot, data, { ...layout, uirevision }, config);
    if (!drawn.has(plot)) plot.on("plotly_click", pickFrom);
    drawn.set(plot, address);
  } finally {
    plot.ariaBusy = null;
  }
  await draw(plot);
}
