// The form for a plain text of any type, new or corrected.

/** @import { Message } from "./types.js" */
import { session } from "./api.js";
import { looksLikeCap } from "./cap.js";
import { choice, field, find, fromTemplate } from "./dom.js";
import { openForm } from "./drafts.js";
import { review } from "./review.js";
import { FieldError, attempt } from "./screen.js";
import { now, zoneName } from "./time.js";
import { headlineOf, keyOf } from "./words.js";

/** @param {{ message: Message, text: string }} [original] */
export function writeOther(original) {
  const [form, isDrill] = [fromTemplate("other-form"), original?.message.drill ?? false];
  const text = field(form, "text");
  field(form, "channel").append(...session().channels.map((name) => new Option(name, name)));
  find(form, ".zone").textContent = `Starts later, at (${zoneName()})`;
  if (original) {
    find(form, "h1").textContent = `Correct “${headlineOf(original.message)}”`;
    for (const part of form.querySelectorAll(".new")) part.remove();
    text.value = original.text;
  }
  const job = { ...openForm(form, isDrill), isDrill };

  find(form, "[name=review]").onclick = () =>
    attempt(form, () => {
      if (!text.value.trim()) throw new FieldError(text, "Write the text.");
      if (looksLikeCap(text.value)) throw new FieldError(text, "This is CAP. Save it as a file, and choose that under “New warning”.");
      const body = JSON.stringify({ payload: { text: text.value }, ...(original ? {} : readNew(form)) });
      review({
        ...job,
        title: original ? `Review the correction of “${headlineOf(original.message)}”` : "Review the message",
        verb: original ? "Send the correction" : "Send the message",
        followsUp: original?.message,
        request: () => (original ? { method: "PUT", path: `messages/${keyOf(original.message)}`, body } : { method: "POST", path: "messages", body }),
      });
    });
}

/** @param {HTMLElement} form */
function readNew(form) {
  const [type, start, filters] = [field(form, "type"), field(form, "start"), field(form, "filters")];
  if (!/^\d+$/.test(type.value.trim()) || Number(type.value) > 65535) throw new FieldError(type, "Give a number from 0 to 65535. Type 3 is an emergency.");
  const time = new Date(start.value).getTime();
  if (start.validity.badInput || time <= now()) throw new FieldError(start, "Give a day and a time that are still to come, or neither.");
  const [audience, rules] = [choice(form, "audience"), filters.value.split(/\s+/).filter(Boolean)];
  if (audience === null) throw new FieldError(field(form, "audience"), "Choose who gets it.");
  if ((audience === "filters") !== rules.length > 0) throw new FieldError(filters, "Give filters, or else none and choose “Everyone”.");
  return {
    type: Number(type.value),
    channel: field(form, "channel").value,
    launch_at: start.value ? new Date(time).toISOString() : undefined,
    active: field(form, "active").value.trim() || undefined,
    filters: rules,
  };
}
