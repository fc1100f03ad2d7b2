// Keeps the page up to date. Each poll starts only when the one before has ended.
"use strict";

const STATUS_MS = 1000, HISTORY_MS = 4000, PATIENCE_MS = 4000;
const element = (id) => document.getElementById(id);
const clock = (seconds) => localTime(seconds).slice(0, 19);
let heardAt = null, offered = null, alarmsShown = null;
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);

async function get(path, patience) {
  const response = await fetch(path, { signal: AbortSignal.timeout(patience) });
  if (!response.ok) throw new Error(await response.text());
  return response.json();
}

function showLost(cause) {
  element("lost").hidden = !cause;
  element("lost").textContent = cause ? `${cause} What is shown below is out of date.` : "";
  for (const button of document.querySelectorAll("button")) button.disabled = Boolean(cause);
}

function alarmItem(alarm) {
  const item = make("li", { className: alarm.acknowledged ? "acknowledged" : "" });
  const since = `Since ${clock(alarm.since)}${alarm.acknowledged ? ", acknowledged" : ""}`;
  const words = make("div", { textContent: alarm.text });
  words.append(make("div", { className: "note", textContent: since }));
  item.append(words);
  if (element("controls") && (alarm.confirms || !alarm.acknowledged)) {
    const label = alarm.confirms ? "Confirm the reading and let the agent go on" : "Acknowledge";
    const question = alarm.confirms && `${alarm.text}\n\nIs the reading true? The agent will act on it.`;
    const onclick = () => send({ action: "acknowledge", alarm: alarm.key }, question);
    item.append(make("button", { textContent: label, onclick }));
  }
  if (element("controls") && alarm.key.startsWith("tags:changed-")) {
    const question = `${alarm.text}\n\nAre these the right tags? The agent will read and write them.`;
    const onclick = () => send({ action: "accept", alarm: alarm.key }, question);
    item.append(make("button", { textContent: "Accept the changed tags", onclick }));
  }
  return item;
}

function showAlarms(alarms) {
  // A button that is replaced at every poll would lose its focus, and now and then a click.
  const shown = JSON.stringify(alarms);
  if (shown !== alarmsShown) element("alarms").replaceChildren(...alarms.map(alarmItem));
  alarmsShown = shown;
}

function showStatus(status) {
  element("sentence").textContent = status.sentence;
  element("sentence").className = ["paused", "suspended"].includes(status.phase) ? "warning" : "";
  showAlarms(status.standing);
  element("connection").textContent = status.connected ? "Connected" : "Not connected";
  element("connection").className = status.connected ? "" : "alarm";
  element("cycle").textContent = status.cycle;
  element("next").textContent = status.next_move ? clock(status.next_move) : "When steady";
  element("clock").textContent = clock(status.time);
  offered = status.advice ? status.recommendation : null;
  element("advice").hidden = !offered;
  element("advice").textContent = `Recommended: ${status.advice}`.replaceAll("->", "→");
  if (element("controls")) {
    element("pause").hidden = status.phase === "paused";
    element("resume").hidden = status.phase !== "paused";
    element("apply").hidden = !offered;
  }
}

async function refreshStatus() {
  try {
    const status = await get("status", PATIENCE_MS);
    heardAt = Date.now() / 1000;
    showStatus(status);
    showLost(status.turning ? null : "The agent's loop has stopped.");
  } catch {
    showLost(`No contact with the agent${heardAt ? ` since ${clock(heardAt)}` : ""}.`);
  }
}

async function refreshHistory() {
  const cards = await get(`history?span=${element("span").value}`, 30000).catch(() => ({}));
  for (const [id, html] of Object.entries(cards)) {
    const card = element(id), plots = [...card.querySelectorAll(".plot")];
    card.innerHTML = html; // made and escaped by the agent
    // Keeping the plots keeps the reader's zoom, and avoids a flicker.
    for (const plot of card.querySelectorAll(".plot")) if (plots.length) plot.replaceWith(plots.shift());
    plots.forEach(Plotly.purge);
    await present(card);
  }
}

async function send(order, question) {
  const reply = element("reply");
  if (question && !confirm(question)) return;
  const answer = await fetch("command", {
    method: "POST",
    headers: { Authorization: `Bearer ${element("token").value}`, "Content-Type": "application/json" },
    body: JSON.stringify(order),
  })
    .then((response) => response.json())
    .catch(() => ({ text: "No answer. Check the log before trying again." }));
  reply.textContent = answer.text;
  reply.className = answer.accepted ? "" : "warning";
  await refreshStatus();
}

function repeat(job, pause) {
  job().finally(() => setTimeout(repeat, pause, job, pause));
}

for (const action of ["pause", "resume"]) element(action)?.addEventListener("click", () => send({ action }));
element("apply")?.addEventListener("click", () =>
  send({ action: "apply", decision: offered }, `${element("advice").textContent}\n\nWrite this to the plant?`),
);
element("span").addEventListener("change", refreshHistory);
repeat(refreshStatus, STATUS_MS);
repeat(refreshHistory, HISTORY_MS);
