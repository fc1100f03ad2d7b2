// One trend as SVG. A plotting library takes longer to load than a month takes to draw.
import { figure, relation, short } from "./words.js";

const LEFT = 56, RIGHT = 12, TOP = 4, BOTTOM = 20, DAY = 86400;
const TIME_STEPS = [1, 5, 15, 30, 60, 300, 600, 1800, 3600, 7200, 21600, 43200, ...[1, 2, 5, 10, 30, 90, 365].map((n) => n * DAY)];
const MARK_REACH = 5;

function shape(tag, attributes, text) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  if (text) node.textContent = text;
  return node;
}

function multiples(step, low, high) {
  const first = Math.ceil(low / step);
  return Array.from({ length: Math.min(Math.floor(high / step) - first + 1, 50) }, (_, k) => (first + k) * step);
}

function valueTicks([low, high]) {
  const power = 10 ** Math.floor(Math.log10((high - low) / 4));
  const step = [1, 2, 5, 10].map((n) => n * power).find((size) => (high - low) / size <= 5);
  const label = (value) => (Math.abs(value) >= 1e6 || (value && Math.abs(value) < 1e-4) ? Number(value.toPrecision(6)).toExponential() : short(value, 10));
  return multiples(step, low, high).map((value) => [value, label(value)]);
}

// At round times of the reader's day.
function timeTicks(since, until, room) {
  const step = TIME_STEPS.find((size) => (until - since) / size <= room / 80) ?? TIME_STEPS.at(-1);
  const offset = (time) => new Date(time * 1000).getTimezoneOffset() * 60;
  return multiples(step, since - offset(since), until - offset(until)).map((local) => {
    const time = local + offset(local + offset(local)), text = localTime(time);
    return [time, local % DAY === 0 ? text.slice(5, 10) : text.slice(11, step < 60 ? 19 : 16)];
  });
}

function outline({ times, values }, x, y, stepped) {
  let path = "", drawing = false;
  values.forEach((value, k) => {
    if (value !== null) {
      const across = x(times[k]).toFixed(1), up = y(value).toFixed(1);
      path += !drawing ? `M${across} ${up}h0` : stepped ? `H${across}V${up}` : `L${across} ${up}`;
    }
    drawing = value !== null;
  });
  return path;
}

function markShapes(marks, place, height) {
  const kinds = [
    ["move", "move", (across) => `M${across} ${height}v-8`],
    ["operator", "operator", (across) => `M${across - 3.5} 16a3.5 3.5 0 0 0 7 0a3.5 3.5 0 0 0 -7 0`],
    ["alarm", "raised", (across) => `M${across - 4} 2h8v8h-8z`],
  ];
  return kinds.flatMap(([kind, style, at]) => {
    const d = marks.filter((mark) => mark.kind === kind).map((mark) => at(place(mark.time))).join("");
    return d ? shape("path", { class: style, d }) : [];
  });
}

export class Chart {
  constructor(svg) {
    this.svg = svg;
  }

  // `period` has since, until, marks and steady.
  draw(trend, period) {
    Object.assign(this, { trend, period });
    const { width: whole, height: tall } = this.svg.getBoundingClientRect();
    const width = whole - LEFT - RIGHT, height = tall - TOP - BOTTOM, [low, high] = trend.scale;
    if (width <= 0) return;
    const { since, until } = period, seconds = Math.max(until - since, 1e-3);
    const x = (time) => ((time - since) / seconds) * width;
    const y = (value) => Math.min(Math.max(((high - value) / (high - low)) * height, -10 * height), 10 * height);
    Object.assign(this, { x, y, width, height, seconds });
    const empty = !trend.lines.some((line) => line.values.some((value) => value !== null));
    const values = empty ? [] : valueTicks(trend.scale), times = timeTicks(since, until, width);
    const grid = [...values.map(([v]) => `M0 ${y(v)}H${width}`), ...times.map(([t]) => `M${x(t)} 0V${height}`)];
    const steady = period.steady.map(([start, end]) => `M${x(start)} ${height - 2}H${x(end)}`);
    const area = shape("svg", { x: LEFT, y: TOP, width, height });
    this.cursor = shape("rect", { class: "cursor", height });
    this.ahead = shape("path", { class: "ahead" });
    area.append(
      shape("rect", { class: "ground", width, height }),
      shape("path", { class: "grid", d: grid.join("") }),
      shape("path", { class: "steady", d: steady.join("") }),
      ...trend.lines.map((line) => shape("path", { class: line.style, d: outline(line, x, y, trend.stepped) })),
      ...markShapes(period.marks, (time) => Math.min(Math.max(x(time), 4), width - 4), height),
      this.cursor,
      shape("text", { x: width / 2, y: height / 2, "text-anchor": "middle" }, empty && "Nothing recorded in this period"),
    );
    this.svg.replaceChildren(
      area,
      this.ahead,
      ...values.map(([v, text]) => shape("text", { x: LEFT - 5, y: TOP + y(v) + 4, "text-anchor": "end" }, text)),
      ...times
        .filter(([t]) => x(t) < width - 12)
        .map(([t, text]) => shape("text", { x: LEFT + x(t), y: tall - 5, "text-anchor": "middle" }, text)),
    );
  }

  // A pointer at the right edge, for where the value will settle.
  point(value) {
    if (!this.ahead) return;
    const up = TOP + Math.min(Math.max(this.y(value), 0), this.height);
    this.ahead.setAttribute("d", value === null ? "" : `M${LEFT + this.width + 1} ${up}l9 -5v10z`);
  }

  timeAt(event) {
    const across = event.clientX - this.svg.getBoundingClientRect().left - LEFT;
    return this.period.since + Math.min(Math.max(across / this.width, 0), 1) * this.seconds;
  }

  select(from, to) {
    this.cursor?.setAttribute("x", from === null ? 0 : this.x(Math.min(from, to)));
    this.cursor?.setAttribute("width", from === null ? 0 : Math.max(Math.abs(this.x(to) - this.x(from)), 0.5));
  }

  // With enough digits for the scale.
  format(value) {
    const [low, high] = this.trend.scale, size = Math.max(-low, high);
    return figure(value, size, Math.max(4, Math.ceil(Math.log10(size / (high - low))) + 2));
  }

  // Each line's value at that time. Within a stretch, that is the extreme which is drawn nearer.
  reading(time) {
    const lines = [...this.trend.lines].reverse().map(({ style, label, times, values }) => {
      const after = times.findIndex((t) => t > time), before = (after < 0 ? times.length : after) - 1;
      const nearer = !this.trend.stepped && values[after] != null && times[after] - time < time - times[before];
      if (values[before] == null) return null;
      const text = this.format(values[nearer ? after : before]);
      return style === "value" ? text : `${relation(label).replace(/^([≤≥=]) .*/, "$1")} ${text}`;
    });
    return lines.filter(Boolean).join(" · ");
  }

  marksNear(time) {
    const near = this.period.marks.filter((mark) => Math.abs(this.x(mark.time) - this.x(time)) < MARK_REACH);
    return near.map(({ text, count }) => (count > 1 ? `${text} (and ${count - 1} more)` : text));
  }
}
