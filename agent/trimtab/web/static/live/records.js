// The decisions, the log and the path. Each is fetched only while it is in or near view.
import { period } from "./trends.js";
import { element, get, make } from "./words.js";

const PATIENCE_MS = 60000;
const inView = new Set(), shown = new Map();
let plotly = null;

// It is large, and only the path needs it.
function loadPlotly() {
  plotly ??= new Promise((onload, onerror) => document.head.append(make("script", { src: "plotly.js", onload, onerror })));
  return plotly.catch((error) => {
    plotly = null;
    throw error;
  });
}

async function show(id, html) {
  if (shown.get(id) === html) return;
  if (html.includes("<figure")) await loadPlotly();
  const card = element(id), plot = card.querySelector(".plot");
  card.innerHTML = html.trim(); // made and escaped by the agent
  // Keeping the plot keeps the reader's zoom, and avoids a flicker.
  if (plot && card.querySelector(".plot")) card.querySelector(".plot").replaceWith(plot);
  else if (plot) Plotly.purge(plot);
  await present(card);
  shown.set(id, html);
}

export async function refreshRecords() {
  if (!inView.size || document.hidden) return;
  const query = period(), asked = String(query);
  for (const id of inView) query.append("card", id);
  const cards = await get(`history?${query}`, PATIENCE_MS).catch(() => ({}));
  if (asked === String(period())) await Promise.allSettled(Object.entries(cards).map(([id, html]) => show(id, html)));
}

const observer = new IntersectionObserver((changes) => {
  for (const { target, isIntersecting } of changes) inView[isIntersecting ? "add" : "delete"](target.id);
  if (changes.some((change) => change.isIntersecting)) refreshRecords();
}, { rootMargin: "100px" });

export function watchRecords() {
  for (const id of ["wide", "side"]) observer.observe(element(id));
}
