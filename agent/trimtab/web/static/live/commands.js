// What a person asks of the agent, under their name. The name is remembered; the token never is.
import { element, write } from "./words.js";

const NAME = "trimtab.name", REPLY_MS = 30000;
let refresh = async () => {}, allowed = true, fading = null;

export const steerable = Boolean(element("controls"));

export function afterCommand(job) {
  refresh = job;
}

export function allowCommands(allow = allowed) {
  allowed = allow;
  for (const button of document.querySelectorAll("button.command")) button.disabled = !allow;
}

function reply(text, accepted) {
  write(element("reply"), text, accepted ? "" : "flag warning");
  clearTimeout(fading);
  fading = setTimeout(() => write(element("reply"), "", ""), REPLY_MS);
}

function lacks(id, request) {
  if (element(id).value.trim()) return false;
  reply(request, false);
  element(id).focus();
  return true;
}

// True if the agent accepted it.
export async function send(order, question) {
  if (lacks("name", "Enter your name first.") || lacks("token", "Enter the token first.")) return false;
  if (question && !confirm(question)) return false;
  const answer = await fetch("command", {
    method: "POST",
    headers: { Authorization: `Bearer ${element("token").value}`, "Content-Type": "application/json" },
    body: JSON.stringify({ ...order, name: element("name").value }),
  })
    .then((response) => response.json())
    .catch(() => ({ text: "No answer. Check the log before trying again." }));
  reply(answer.text, answer.accepted);
  await refresh();
  return Boolean(answer.accepted);
}

if (steerable) {
  for (const action of ["pause", "resume"]) element(action).addEventListener("click", () => send({ action }));
  try {
    element("name").value = localStorage.getItem(NAME) ?? "";
    element("name").addEventListener("input", () => localStorage.setItem(NAME, element("name").value));
  } catch {
    // A locked-down browser stores nothing, and the name is asked for at each visit.
  }
}
