// The form for a warning or a drill, new or corrected.

/** @import { Alert, Job, Message, Step, Template, Warning } from "./types.js" */
import { session } from "./api.js";
import { AreaPicker } from "./area-picker.js";
import { compose } from "./cap.js";
import { element, field, find, findAs, fromTemplate } from "./dom.js";
import { openForm } from "./drafts.js";
import { loadDistricts } from "./map.js";
import { review } from "./review.js";
import { FieldError, attempt } from "./screen.js";
import { offerTemplates } from "./templates.js";
import { TextFields } from "./texts.js";
import { MINUTE, clock, now, zoneName } from "./time.js";
import { causeOf, headlineOf, languageName } from "./words.js";

const CHOICES = /** @type {const} */ (["category", "severity", "urgency", "certainty"]);
const RATINGS = /** @type {const} */ (["severity", "urgency"]);
const HOUR = 60 * MINUTE;

/**
 * The warning that is corrected, and all that the form starts from.
 * @typedef {{ message: Message, alert: Alert, warning: Warning, areaNames: string, cautions: string[] }} Original
 */

/** @param {boolean} isDrill @param {Original} [original] */
export async function writeWarning(isDrill, original) {
  const [form, kind] = [fromTemplate("warning-form"), isDrill ? "drill" : "warning"];
  find(form, "h1").textContent = original ? `Correct “${headlineOf(original.message)}”` : `New ${kind}`;
  const languages = new Set([...(original?.warning.texts.map((each) => each.language) ?? []), ...session().languages]);
  const texts = new TextFields(form, [...languages]);
  const where = find(form, ".where");
  // A circle, a polygon and "everyone" need no districts.
  const districts = await loadDistricts().catch((error) => {
    where.append(element("p", { className: "caution" }, `The districts could not be loaded. ${causeOf(error)}`));
    return [];
  });
  const picker = new AreaPicker(districts, original && { areas: original.warning.areas, names: original.areaNames });
  where.append(picker.element);
  const readTimes = offerTimes(form, original);

  /** @param {Template} template */
  function fill(template) {
    for (const name of CHOICES) field(form, name).value = template[name];
    texts.fill(template.texts);
  }
  function readChoices() {
    const value = (/** @type {string} */ name) => field(form, name).value;
    return { category: value("category"), severity: value("severity"), urgency: value("urgency"), certainty: value("certainty") };
  }
  /** @returns {Warning} */
  function read() {
    const missing = CHOICES.find((name) => !field(form, name).value);
    if (missing) throw new FieldError(field(form, missing), `Choose the ${missing}.`);
    const raised = RATINGS.find((name) => original?.warning.isAllClear && field(form, name).value !== original.warning[name]);
    if (raised) throw new FieldError(field(form, raised), "This is an all-clear, and a correction makes no sound. If the danger is back, send a new warning.");
    return { ...original?.warning, ...readChoices(), texts: texts.read(), areas: picker.read(), ...readTimes() };
  }
  offerTemplates(form, () => ({ ...readChoices(), texts: texts.begun() }), fill);

  const channel = field(form, "channel");
  channel.append(...session().channels.map((name) => new Option(name, name)));
  find(form, ".channel").hidden = Boolean(original) || session().channels.length < 2;
  if (original) {
    fill(original.warning);
    find(form, ".starts").hidden = true;
  }
  const job = { ...openForm(form, isDrill), isDrill };
  const query = () => ({ drill: String(isDrill), ...(original ? { follow_up: "true" } : { channel: channel.value }) });

  find(form, "[name=review]").onclick = () =>
    attempt(form, () => {
      const warning = read();
      review({
        ...job,
        title: original ? `Review the correction of “${headlineOf(original.message)}”` : `Review the ${kind}`,
        verb: original ? "Send the correction" : `Send the ${kind}`,
        request: () => ({ method: "POST", path: "messages", query: query(), body: compose([read()], isDrill, original?.alert) }),
        followsUp: original?.message,
        cautions: [...unwritten(warning), ...(original?.cautions ?? [])],
        check: (step) => checkArea(warning, step),
      });
    });
  if (!original) offerFile(form, job, query);
}

/** @param {Warning} warning */
function unwritten({ texts }) {
  const [written, first] = [texts.map((each) => each.language), languageName(texts[0]?.language ?? "")];
  const missing = session().languages.filter((tag) => !written.includes(tag));
  return missing.map((tag) => `There is no text in ${languageName(tag)}. Those handsets show ${first}.`);
}

/** A handset shows an alert whose area it cannot use, so such an area must not pass for a small one. @param {Warning} warning @param {Step} step */
function checkArea(warning, { message }) {
  if (warning.areas.length > 0 && message.alert?.everyone) {
    throw new Error(
      "Every handset would show this, wherever it is. The polygon encloses nothing, or the circle only marks a source: " +
        "for an earthquake or a landslide its radius must be more than 1 km.",
    );
  }
}

/**
 * A file goes as the bytes that it is. It has its own review, so no field of the form can seem to count.
 * @param {HTMLElement} form
 * @param {Pick<Job, "back" | "isDrill">} job
 * @param {() => Record<string, string>} query
 */
function offerFile(form, { back, isDrill }, query) {
  const input = findAs(form, "[name=file]", HTMLInputElement);
  /** @param {File[]} files */
  const take = (files) =>
    attempt(form, async () => {
      input.value = "";
      const [file] = files;
      if (!file || files.length > 1) throw new FieldError(input, "Give one file at a time.");
      const body = await file.arrayBuffer();
      // The API would take anything else for a message in JSON.
      if (!new Uint8Array(body).includes("<".charCodeAt(0)) || /^\W*\{/.test(await file.slice(0, 100).text())) {
        throw new FieldError(input, `${file.name} is not a CAP alert.`);
      }
      review({
        back,
        isDrill,
        title: `Review the file ${file.name}`,
        verb: isDrill ? "Send the drill" : "Send the warning",
        endingVerb: isDrill ? "Cancel the drill" : "Cancel the warning",
        request: () => ({ method: "POST", path: "messages", query: query(), body }),
        cautions: ["The file is sent as it is. Nothing that you have typed in the form is part of it."],
      });
    });
  input.oninput = (event) => event.stopPropagation();
  input.onchange = () => input.files?.length && take([...input.files]);
  form.ondrop = (event) => {
    if (!event.dataTransfer?.files.length) return;
    event.preventDefault();
    take([...event.dataTransfer.files]);
  };
}

/** Sets up the section "When", and returns what reads it. @param {HTMLElement} form @param {Original} [original] */
function offerTimes(form, original) {
  const [starts, start, ends, end] = [field(form, "starts"), field(form, "start"), field(form, "ends"), field(form, "end")];
  find(form, ".zone").textContent = `Times are in the zone ${zoneName()}, where it was ${clock(now())} when this form was opened.`;
  if (original) {
    ends.prepend(new Option(`As it is: ${clock(original.warning.end)}`, "same"));
    ends.value = "same";
    // What is showing cannot be put off.
    if (original.warning.start === null) starts.replaceChildren(new Option("It is showing", "now"));
    else starts.prepend(new Option(`As it is: ${clock(original.warning.start)}`, "same"));
    starts.value = original.warning.start === null ? "now" : "same";
  }
  form.addEventListener("input", () => {
    start.closest("label")?.toggleAttribute("hidden", starts.value !== "at");
    end.closest("label")?.toggleAttribute("hidden", ends.value !== "at");
  });

  /** @param {typeof start} control @param {number} after */
  function future(control, after) {
    let time = new Date(control.value).getTime();
    // As summer time ends an hour comes twice, and a browser takes the first.
    if (time <= after && new Date(time + HOUR).getHours() === new Date(time).getHours()) time += HOUR;
    if (Number.isNaN(time)) throw new FieldError(control, "Give a day and a time.");
    if (time <= now()) throw new FieldError(control, `That has passed. It is now ${clock(now())}.`);
    return time;
  }
  return () => {
    const from = starts.value === "at" ? future(start, now()) : starts.value === "same" ? (original?.warning.start ?? null) : null;
    const until = ends.value === "at" ? future(end, from ?? now()) : ends.value === "same" && original ? original.warning.end : (from ?? now()) + Number(ends.value) * MINUTE;
    if (until <= (from ?? now())) throw new FieldError(ends.value === "at" ? end : ends, "It would end before it starts.");
    return { start: from, end: until };
  };
}
