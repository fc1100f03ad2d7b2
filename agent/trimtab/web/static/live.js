// Keeps the page up to date. Each poll starts only when the one before has ended.
import { afterCommand, allowCommands } from "./live/commands.js";
import { refreshRecords, watchRecords } from "./live/records.js";
import { showStatus } from "./live/screen.js";
import { followStatus, refreshTrends, watchTrends } from "./live/trends.js";
import { clock, element, get, write } from "./live/words.js";

const STATUS_MS = 1000, HISTORY_MS = 4000, PATIENCE_MS = 4000;
let heardAt = null, asked = 0, answered = 0;

function showLost(cause) {
  element("lost").hidden = !cause;
  write(element("lost"), cause ? `${cause} What is shown below is out of date.` : "");
  if (cause) showStatus(null);
  allowCommands(!cause);
}

async function refreshStatus() {
  const turn = ++asked;
  const status = await get("status", PATIENCE_MS).catch(() => null);
  if (turn < answered) return; // overtaken by the one after a command
  answered = turn;
  if (!status) return showLost(`No contact with the agent${heardAt ? ` since ${clock(heardAt)}` : ""}.`);
  heardAt = Date.now() / 1000;
  showStatus(status);
  followStatus(status);
  showLost(status.turning ? null : "The agent's loop has stopped.");
}

function repeat(job, pause) {
  job().finally(() => setTimeout(repeat, pause, job, pause));
}

afterCommand(refreshStatus);
// What is in view is known only once the first screen has its size.
await refreshStatus().finally(() => setTimeout(repeat, STATUS_MS, refreshStatus, STATUS_MS));
watchTrends(refreshRecords);
watchRecords();
repeat(refreshTrends, HISTORY_MS);
repeat(refreshRecords, HISTORY_MS);
