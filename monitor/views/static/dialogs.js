// The forms that change something.

import { el, select, show } from "./dom.js";
import { post, Refusal } from "./service.js";
import { stamp } from "./words.js";

const SILENCES = { "now+1h": "An hour", "now+8h": "8 hours", "now+1d": "A day", "now+7d": "A week" };

function open(...contents) {
  const dialog = el("dialog", { "aria-labelledby": "dialog-title", onclose: () => dialog.remove() }, ...contents);
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

function tell(title, text) {
  const close = el("div.buttons", el("button.main", "Close"));
  open(el("form", { method: "dialog" }, el("h2", { id: "dialog-title" }, title), el("p", text), close));
}

function causeOf(error) {
  return error instanceof Refusal ? error.message : "The service did not answer. Look at the page before you try again.";
}

export function report(error) {
  tell("That did not work", causeOf(error));
}

function field(label, name, value = "") {
  return el("label", label, el("input", { name, value, required: "", autocomplete: "off" }));
}

/** `send` takes the form's values, and may give a text to show. A refusal leaves the form open. */
function ask({ title, text, fields, verb, send }, then) {
  const refusal = el("p.refusal", { role: "alert" });
  const submit = el("button.main", verb);
  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  async function onsubmit(event) {
    event.preventDefault();
    submit.disabled = true;
    try {
      const outcome = await send(Object.fromEntries(new FormData(event.target)));
      dialog.close();
      then();
      if (outcome) tell(title, outcome);
    } catch (error) {
      show(refusal, causeOf(error));
      submit.disabled = false;
    }
  }
  const heading = el("h2", { id: "dialog-title" }, title);
  const dialog = open(el("form", { onsubmit }, heading, el("p.soft", text), fields, refusal, el("div.buttons", cancel, submit)));
}

async function correct(name, order) {
  const { number, message } = await post(`api/v1/channels/${name}/corrections`, order);
  const outcome = message ?? "It is under way, and the list of corrections will show how it ends.";
  return `${outcome} To take it back, run: strainwatch undo ${number}`;
}

export function silence(name, then) {
  const choice = select("For how long", SILENCES, "now+1h", () => {});
  ask({
    title: `Silence ${name}`,
    text: "Holds its messages to people. Counting, webhooks and MQTT go on, and what is still open afterwards is sent then.",
    fields: el("label", "For how long", choice),
    verb: "Silence",
    send: async () => void (await post(`api/v1/channels/${name}/silence`, { until: choice.value })),
  }, then);
}

export function endSilence(name, then) {
  post(`api/v1/channels/${name}/silence`, { until: null }).then(then, report);
}

export function exclude(name, [start, end], then) {
  ask({
    title: `Exclude a span of ${name}`,
    text: "Its samples no longer count, and the damage is computed again. Zoom a chart first to fill in the span.",
    fields: [field("From (UTC)", "start", stamp(start)), field("To (UTC)", "end", stamp(end)), field("Reason", "reason")],
    verb: "Exclude",
    send: (values) => correct(name, { kind: "exclude", ...values }),
  }, then);
}

export function excludeEvent(name, event, then) {
  ask({
    title: `Exclude this event of ${name}`,
    text: `Its ${event.samples.toLocaleString("en-US")} samples no longer count, and the damage is computed again.`,
    fields: field("Reason", "reason", "A glitch"),
    verb: "Exclude",
    send: ({ reason }) => correct(name, { kind: "exclude", event: event.id, reason }),
  }, then);
}

export function replacePart(name, then) {
  ask({
    title: `Replace the part of ${name}`,
    text: "The channel starts again from no damage. The old part's record is kept.",
    fields: field("Reason", "reason"),
    verb: "Replace",
    send: (values) => correct(name, { kind: "reset", ...values }),
  }, then);
}
