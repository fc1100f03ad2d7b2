// The trends. Only those in view are fetched and drawn, so their number does not matter.
import { Chart } from "./chart.js";
import { clock, element, get, relation, write } from "./words.js";

const PATIENCE_MS = 60000, LEAST_DRAG = 8;
const boxes = [...element("trends").children];
const charts = new Map(boxes.map((box) => [box, new Chart(box.querySelector("svg"))]));
const inView = new Set();
let zoom = null, drag = null, pointedAt = null, status = null, busy = false, again = false;
let periodChanged = () => {};

export const period = () => new URLSearchParams(zoom ?? { span: element("span").value });

// From the status, since the end of a long trend is an extreme and not the last sample.
function standing({ key, name }) {
  if (zoom || !status) return {};
  const limits = status.limits.filter((limit) => limit.form.quantity === name);
  const setpoint = status.setpoints.find((other) => other.name === name);
  const ends = (...pairs) => pairs.filter(([, value]) => value != null);
  return {
    objective: () => ({ value: status.earnings.objective, others: ends(["baseline", status.earnings.baseline_objective]) }),
    limit: () => ({ ...limits[0], others: ends(...limits.map(({ form, bound }) => [relation(form.relation), bound])) }),
    setpoint: () => ({ value: setpoint?.value, others: ends(["min", setpoint?.lower], ["max", setpoint?.upper]) }),
    measurement: () => (status.bad.includes(name) ? {} : { value: status.measurements[name], heading: status.heading[name] }),
    parameter: () => ({ value: status.parameters[name] }),
  }[key.split(":")[0]]();
}

function annotate() {
  for (const box of inView) {
    const chart = charts.get(box), { value = null, heading = null, others = [] } = standing(box.dataset);
    if (!chart.width) continue;
    const now = [
      value !== null && `now ${chart.format(value)}`,
      heading !== null && `heading ${chart.format(heading)}`,
      ...others.map(([label, end]) => `${label} ${Number(chart.format(end))}`),
    ];
    const pointed = pointedAt !== null && `${clock(pointedAt).slice(5)}: ${chart.reading(pointedAt)}`;
    write(box.querySelector(".note"), pointed || now.filter(Boolean).join(" · "));
    chart.select(drag?.time ?? pointedAt, pointedAt);
    chart.point(heading);
  }
}

export function followStatus(latest) {
  status = latest;
  annotate();
}

async function fetchAndDraw() {
  const wanted = [...inView], query = period(), asked = String(query);
  if (!wanted.length || document.hidden) return;
  for (const box of wanted) query.append("key", box.dataset.key);
  const found = await get(`trends?${query}`, PATIENCE_MS).catch((error) => ({ trouble: error.message }));
  element("trend-trouble").hidden = !found.trouble;
  if (found.trouble) return write(element("trend-trouble"), `The trends are out of date: ${found.trouble}`);
  if (asked !== String(period())) return;
  for (const box of wanted) if (box.dataset.key in found.trends) charts.get(box).draw(found.trends[box.dataset.key], found);
  annotate();
}

// One request at a time. What is asked for meanwhile follows it.
export async function refreshTrends() {
  again = true;
  if (busy) return;
  busy = true;
  try {
    while (again) {
      again = false;
      await fetchAndDraw();
    }
  } finally {
    busy = false;
  }
}

function choose(zoomed) {
  zoom = zoomed;
  element("unzoom").hidden = !zoom;
  refreshTrends();
  periodChanged();
}

function filter() {
  const words = element("filter").value.toLowerCase().split(/[\s,]+/).filter(Boolean), group = element("group").value;
  for (const box of boxes) {
    const named = !words.length || words.some((word) => box.dataset.words.toLowerCase().includes(word));
    box.hidden = !named || Boolean(group && box.dataset.group !== group);
  }
  element("no-trend").hidden = boxes.some((box) => !box.hidden);
}

function reveal(name) {
  element("filter").value = element("group").value = "";
  filter();
  boxes.findLast((box) => box.dataset.name === name)?.scrollIntoView({ block: "center" });
}

// Pointing reads all trends at one time, and dragging zooms them all.
function listen(box, chart) {
  const { svg } = chart, leave = () => ((drag = pointedAt = null), annotate());
  svg.addEventListener("pointerdown", (event) => {
    if (!chart.width || event.button) return;
    drag = { time: (pointedAt = chart.timeAt(event)), x: event.clientX };
    svg.setPointerCapture(event.pointerId);
    annotate();
  });
  svg.addEventListener("pointermove", (event) => {
    if (!chart.width) return;
    pointedAt = chart.timeAt(event);
    box.title = chart.marksNear(pointedAt).join("\n");
    annotate();
  });
  svg.addEventListener("pointerup", (event) => {
    const [since, until] = drag ? [drag.time, chart.timeAt(event)].sort((a, b) => a - b) : [];
    if (drag && Math.abs(event.clientX - drag.x) > LEAST_DRAG && until > since) choose({ since, until });
    drag = null;
  });
  for (const end of ["pointerleave", "pointercancel"]) svg.addEventListener(end, leave);
}

export function watchTrends(onPeriod) {
  periodChanged = onPeriod;
  const observer = new IntersectionObserver((changes) => {
    for (const { target, isIntersecting } of changes) inView[isIntersecting ? "add" : "delete"](target);
    if (changes.some((change) => change.isIntersecting)) refreshTrends();
  }, { rootMargin: "300px" });
  const resized = new ResizeObserver((changes) => {
    for (const chart of changes.map(({ target }) => charts.get(target))) if (chart.trend) chart.draw(chart.trend, chart.period);
    annotate();
  });
  for (const [box, chart] of charts) {
    observer.observe(box);
    resized.observe(box);
    listen(box, chart);
  }
  for (const tile of element("values").children) tile.addEventListener("click", () => reveal(tile.dataset.name));
  for (const id of ["filter", "group"]) element(id).addEventListener("input", filter);
  element("span").addEventListener("change", () => choose(null));
  element("unzoom").addEventListener("click", () => choose(null));
}
