// Fits the first screen to the window. It tightens step by step, and then folds normal rows away.
// A row that needs attention is never folded: if there are too many, the screen grows.
import { fill } from "./tables.js";
import { element, write } from "./words.js";

const STEPS = ["dense", "brief", "paired"], ROWS_ON_A_PHONE = 4, SPLIT_FROM = 9;
const stacked = matchMedia("(max-width: 1000px)"), wide = matchMedia("(min-width: 1300px)");
const screen = element("screen");
const tables = {
  limits: { card: element("limit-card"), rows: [], most: Infinity, open: false },
  setpoints: { card: element("setpoint-card"), rows: [], most: Infinity, open: false },
};
let fittedFor = null, overflowLeft = 0;

const pressing = (table) => table.rows.filter((row) => row.level).length;
const overflow = () => screen.getBoundingClientRect().bottom + scrollY + 6 - innerHeight;

// Those that need attention come first. The rest keep the file's order, so that they do not jump.
function chosen({ rows, most, open }) {
  const ranked = [...rows].sort((a, b) => a.rank - b.rank), first = ranked.filter((row) => row.level);
  const kept = new Set(ranked.slice(0, open ? Infinity : most));
  return [...first, ...rows.filter((row) => !row.level && kept.has(row))];
}

function draw(name) {
  const table = tables[name], rows = chosen(table), [one, other] = table.card.querySelectorAll("table");
  const half = other && screen.classList.contains("split") ? Math.ceil(rows.length / 2) : rows.length;
  if (one) fill(one, rows.slice(0, half));
  if (other) fill(other, rows.slice(half));
  const folded = table.rows.length - rows.length, more = element(`${name}-more`);
  more.hidden = !(folded || table.open);
  write(more, table.open ? "Show fewer" : `Show ${folded} more, all normal`);
}

const drawAll = () => Object.keys(tables).forEach(draw);
const bottom = (table) => table.card.lastElementChild.getBoundingClientRect().bottom;
const foldable = (table) => !table.open && table.most > Math.max(pressing(table), 1);

function split() {
  screen.classList.toggle("split", wide.matches && tables.setpoints.rows.length >= SPLIT_FROM);
  drawAll();
  const box = element("setpoints");
  if (box.scrollWidth > box.clientWidth) screen.classList.remove("split");
  drawAll();
}

function fit() {
  screen.className = "";
  for (const table of Object.values(tables)) table.most = stacked.matches ? ROWS_ON_A_PHONE : table.rows.length;
  if (stacked.matches) {
    screen.classList.toggle("brief", element("alarms").children.length > 2);
    return drawAll();
  }
  const opened = Object.values(tables).filter((table) => table.open);
  for (const table of opened) table.open = false;
  drawAll();
  for (const step of STEPS) {
    if (overflow() <= 0) break;
    screen.classList.add(step);
    split();
  }
  while (overflow() > 0) {
    const [longest] = Object.values(tables).sort((a, b) => bottom(b) - bottom(a));
    if (!foldable(longest)) break;
    longest.most--;
    drawAll();
  }
  for (const table of opened) table.open = true;
  drawAll();
}

export function showTables(limits, setpoints) {
  [tables.limits.rows, tables.setpoints.rows] = [limits, setpoints];
  drawAll();
  const crowd = [element("alarms").children.length, ...Object.values(tables).map(pressing), innerWidth, innerHeight];
  const reading = element("alarms").querySelector(".open");
  if (String(crowd) === fittedFor && (reading || overflow() <= overflowLeft)) return;
  fit();
  [fittedFor, overflowLeft] = [String(crowd), Math.max(overflow(), 0)];
}

for (const [name, table] of Object.entries(tables)) {
  element(`${name}-more`).addEventListener("click", () => {
    table.open = !table.open;
    draw(name);
    overflowLeft = Math.max(overflow(), 0);
  });
}
addEventListener("resize", () => showTables(tables.limits.rows, tables.setpoints.rows));
