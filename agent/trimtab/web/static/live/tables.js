// The rows of the limits and the setpoints. A row has a level of attention, a rank and its cells.
import { UNKNOWN, figure, inUnit, make, relation, short } from "./words.js";

// The words and the level for each standing, most pressing first.
const LIMITS = {
  broken: ["Broken", "alarm"],
  threatened: ["Heading over", "warning"],
  mending: ["Just back inside", "warning"],
  unknown: ["Not known", "warning"],
  approaching: ["Approaching", ""],
  active: ["Active", ""],
  planned: ["Active at target", ""],
  clear: ["Clear", ""],
};
const SETPOINTS = {
  disobeying: ["Not obeying", "alarm"],
  ineffective: ["No effect", "alarm"],
  unavailable: ["Cannot be moved", "alarm"],
  manual: ["In manual", "alarm"],
  unknown: ["Not known", "warning"],
  advised: ["", "advice"],
  moving: ["Moving", ""],
  lowest: ["At its minimum", ""],
  highest: ["At its maximum", ""],
  free: ["Free", ""],
  switch: ["Switch, left alone", ""],
};

const cell = (text, note = "", className = "") => ({ text, note, className });

function row(standings, standing, connected, name, cells) {
  // Without a connection nothing is known, which the headline says once for all.
  const [words, level] = connected ? standings[standing] : [UNKNOWN, ""];
  const rank = Object.keys(standings).indexOf(standing);
  return { level, rank, cells: [name, cell(words, "", level && `flag ${level}`), ...cells] };
}

// Enough digits to tell a value from a limit that it is beyond.
function digitsFor({ value, bound, standing }, size) {
  let digits = 4;
  while (standing === "broken" && digits < 9 && figure(value, size, digits) === figure(bound, size, digits)) digits++;
  return digits;
}

function backoff({ backoff: file, method_backoff: method }) {
  if (file && method) return cell(`${short(file, 4)} + ${short(method, 2)}`, "file + method");
  return file ? cell(short(file, 4), "file") : method ? cell(short(method, 2), "method") : cell("");
}

export function limitRows({ limits, connected, words }) {
  return limits.map((limit, k) => {
    const { form, value, heading, bound, unit } = limit;
    const size = Math.max(Math.abs(value), Math.abs(bound) / 10), digits = digitsFor(limit, size);
    const [now, ahead] = [value, heading].map((x) => figure(x, size, digits));
    const constant = Number.isFinite(Number(form.bound));
    const edge = constant ? form.bound : figure(bound, size, digits);
    const written = limit.name.includes(form.quantity) && limit.name.includes(form.bound);
    return row(LIMITS, limit.standing, connected, cell(limit.name, written ? "" : form.quantity), [
      cell(now, now === UNKNOWN ? "" : unit),
      cell(ahead),
      cell(`${relation(form.relation)}\u00a0${edge}`, constant || written ? "" : form.bound),
      backoff(limit),
      cell(words.prices[k] ?? ""),
    ]);
  });
}

export function setpointRows({ setpoints, connected, mode }) {
  return setpoints.map((setpoint) => {
    const { value, target, lower, upper, min, max, unit, recommended } = setpoint;
    const size = Math.min(Math.max(Math.abs(value), (max - min) / 100), max - min);
    const [now, goal] = [value, target].map((x) => figure(x, Math.max(size, Math.abs(x) / 100)));
    const narrowed = connected && (lower !== min || upper !== max);
    const [low, high] = narrowed ? [lower, upper] : [min, max];
    const standing = recommended && !SETPOINTS[setpoint.standing][1] ? "advised" : setpoint.standing;
    const found = row(SETPOINTS, standing, connected, cell(setpoint.name), [
      cell(now, now === UNKNOWN ? "" : unit),
      recommended ? cell(inUnit(recommended, unit), "", "flag advice") : cell(mode === "advisory" && target === value ? "" : goal),
      cell(`${short(low, 5)} to ${short(high, 5)}`, narrowed ? "operator" : ""),
    ]);
    if (standing === "advised") found.cells[1] = cell(target > value ? "Raise" : "Lower");
    return found;
  });
}

export function fill(table, rows) {
  const body = table.tBodies[0], labels = [...table.tHead.rows[0].cells].map((head) => head.textContent);
  while (body.rows.length > rows.length) body.deleteRow(-1);
  rows.forEach(({ level, cells }, k) => {
    const line = body.rows[k] ?? body.insertRow();
    line.dataset.level = level;
    cells.forEach(({ text, note, className }, column) => {
      const box = line.cells[column] ?? line.insertCell(), content = JSON.stringify([text, note, className]);
      if (box.dataset.content === content) return;
      Object.assign(box.dataset, { content, label: labels[column] });
      box.replaceChildren(...(text ? [make("span", { textContent: text, className })] : []));
      if (note) box.append(" ", make("small", { textContent: note }));
    });
  });
}
