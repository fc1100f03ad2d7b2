// The first screen: is all well, what is it doing and why, do the limits hold, what has it earned.
import { showAlarms } from "./alarms.js";
import { send, steerable } from "./commands.js";
import { showTables } from "./fit.js";
import { limitRows, setpointRows } from "./tables.js";
import { clock, counted, element, figure, inUnit, make, moment, write } from "./words.js";

const VERDICTS = { none: "All is well", advice: "A recommendation waits", warning: "Needs a look" };
const TITLE = document.title;
let offered = null;

function verdict({ attention, standing }) {
  if (attention !== "alarm") return VERDICTS[attention];
  if (!standing.length) return "A limit is broken";
  const unseen = standing.filter((alarm) => !alarm.acknowledged).length;
  const some = unseen < standing.length ? `${unseen} not` : "not";
  return `${counted(standing.length, "alarm")}, ${unseen ? `${some} acknowledged` : "acknowledged"}`;
}

function showVerdict(words, attention) {
  element("state").dataset.attention = attention;
  write(element("verdict"), words, `flag ${attention}`);
  document.title = attention === "none" ? TITLE : `${words} · ${TITLE}`;
}

function showState(status) {
  const { latest, time, warnings } = status;
  showVerdict(verdict(status), status.attention);
  write(element("headline"), status.headline);
  write(element("detail"), status.detail);
  const when = latest && `${latest.cycle ? `Cycle ${latest.cycle}` : "Decided"} at ${moment(latest.time, time)}`;
  write(element("reason"), latest ? `${when}: ${latest.reason} ${latest.note}`.trim() : "No decision yet.");
  if (element("warnings").textContent !== warnings.join("")) {
    const items = warnings.map((text) => make("li", { className: "flag warning", textContent: text }));
    element("warnings").replaceChildren(...items);
  }
  write(element("clock"), clock(time));
  if (steerable) {
    element("pause").hidden = status.paused;
    element("resume").hidden = !status.paused;
  }
}

function showEarnings({ earnings, words }) {
  for (const part of ["now", "average", "total"]) {
    write(element(`earned-${part}`), words.earnings[part] ?? "");
    element(`earned-${part}`).parentElement.hidden = !words.earnings[part];
  }
  const { objective, baseline_objective: baseline, since } = earnings;
  const size = Math.max(Math.abs(objective), Math.abs(baseline));
  const [now, without] = [objective, baseline].map((x) => inUnit(figure(x, size), document.body.dataset.objectiveUnit));
  const basis = [
    objective !== null && `The objective is ${now}, and would be ${without} at the baseline.`,
    since !== null && `Counted since ${clock(since).slice(0, 16)}.`,
  ];
  write(element("earned-basis"), basis.filter(Boolean).join("\n"));
  write(element("caveats"), earnings.caveats.join(" "));
}

function showAdvice({ advice, recommendation, latest, words }) {
  offered = advice && { decision: recommendation, moves: advice.replaceAll("->", "→") };
  element("advice").hidden = !offered;
  if (!offered) return;
  write(element("advice-gain"), `Expected gain ${words.gain}.`);
  write(element("advice-reason"), `${latest.reason} ${latest.note}`.trim());
}

function showValues({ measurements, parameters, bad, connected }) {
  for (const tile of element("values").children) {
    const { role, name, unit } = tile.dataset;
    const value = (role === "parameter" ? parameters : measurements)[name] ?? null;
    const faulty = connected && (value === null || (role === "measurement" && bad.includes(name)));
    write(tile.lastElementChild, faulty ? "Bad data" : inUnit(figure(value), unit), faulty ? "flag warning" : "");
  }
}

// With null, the agent does not answer, and nobody may take the page for a good sign.
export function showStatus(status) {
  if (!status) return showVerdict("Out of date", "alarm");
  showState(status);
  showAlarms(status);
  showEarnings(status);
  showAdvice(status);
  showValues(status);
  showTables(limitRows(status), setpointRows(status));
}

element("apply")?.addEventListener("click", () =>
  send({ action: "apply", decision: offered.decision }, `${offered.moves}\n\nWrite this to the plant?`),
);
