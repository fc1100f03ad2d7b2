// The standing alarms, each with its time and its buttons. Those that nobody has seen come first.
import { allowCommands, send, steerable } from "./commands.js";
import { clock, element, make, moment } from "./words.js";

let shown = null, unseen = [];

function button(label, order, question) {
  return make("button", { className: "command", textContent: label, onclick: () => send(order, question) });
}

function buttons(alarm) {
  const found = [], acknowledge = { action: "acknowledge", alarm: alarm.key };
  if (alarm.confirms) {
    const question = `${alarm.text}\n\nIs the reading true? The agent will act on it.`;
    found.push(button("Confirm the reading", acknowledge, question));
  } else if (!alarm.acknowledged) {
    found.push(button("Acknowledge", acknowledge));
  }
  if (alarm.key.startsWith("tags:changed-")) {
    const question = `${alarm.text}\n\nAre these the right tags? The agent will read and write them.`;
    found.push(button("Accept the changed tags", { action: "accept", alarm: alarm.key }, question));
  }
  return found;
}

function item(alarm, now) {
  const row = make("li", { className: alarm.acknowledged ? "acknowledged" : "" });
  const [, what, rest] = alarm.text.match(/^(.*?\.(?= )|.*)(.*)$/s);
  const text = make("div", { className: "text", title: alarm.text, onclick: () => row.classList.toggle("open") });
  text.append(make("span", { className: `flag alarm${alarm.acknowledged ? " seen" : ""}`, textContent: what }), rest);
  const seen = `Acknowledged${alarm.acknowledged_by ? ` by ${alarm.acknowledged_by}` : ""}`;
  row.append(make("span", { className: "since", textContent: `Since ${moment(alarm.since, now)}` }), text);
  if (alarm.acknowledged) row.append(make("span", { className: "since", textContent: seen }));
  if (steerable) row.append(...buttons(alarm));
  return row;
}

export function showAlarms({ standing, time }) {
  // A button that is replaced at every poll would lose its focus, and now and then a click.
  const content = JSON.stringify([standing, clock(time).slice(0, 10)]);
  if (content === shown) return;
  shown = content;
  const sorted = [...standing].sort((a, b) => a.acknowledged - b.acknowledged);
  element("alarms").replaceChildren(...sorted.map((alarm) => item(alarm, time)));
  element("alarm-card").hidden = !standing.length;
  unseen = standing.filter((alarm) => !alarm.acknowledged && !alarm.confirms);
  if (steerable) element("acknowledge-all").hidden = unseen.length < 2;
  allowCommands();
}

// One by one, so that no doubted reading is confirmed with them, and no alarm that is not on show.
element("acknowledge-all")?.addEventListener("click", async () => {
  for (const { key } of unseen) if (!(await send({ action: "acknowledge", alarm: key }))) return;
});
