// Numbers and times as text, and text into the page. Nothing here makes HTML of a string.

export const element = (id) => document.getElementById(id);
export const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
export const clock = (seconds) => localTime(seconds).slice(0, 19);
export const counted = (count, noun) => `${count} ${noun}${count === 1 ? "" : "s"}`;
export const UNKNOWN = "–";

export async function get(path, patience) {
  const response = await fetch(path, { signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

// Leaves unchanged text alone, so that it can be selected and is not read out again.
export function write(node, text, className) {
  if (node.textContent !== text) node.textContent = text;
  if (className !== undefined) node.className = className;
}

// The time alone, if it is on the same day as `now`.
export function moment(seconds, now) {
  const text = clock(seconds);
  return text.slice(0, 10) === clock(now).slice(0, 10) ? text.slice(11) : text;
}

// With the decimals that give `size` so many digits, so that a row's figures line up.
export function figure(value, size = value, digits = 4) {
  if (value === null || value === undefined) return UNKNOWN;
  const power = Math.floor(Math.log10(Math.abs(size) || 1));
  if (power < -5 || power > 8) return value.toExponential(Math.min(digits, 12) - 1);
  return value.toFixed(Math.min(Math.max(digits - 1 - power, 0), 12)).replace(/^-(?=[0.]*$)/, "");
}

// Without trailing zeros.
export const short = (value, digits) => (value === null ? UNKNOWN : String(Number(value.toPrecision(digits))));

export const inUnit = (text, unit) => (unit && text !== UNKNOWN ? `${text} ${unit}` : text);
export const relation = (text) => text.replace(/^<=/, "≤").replace(/^>=/, "≥").replace(/^==/, "=");
