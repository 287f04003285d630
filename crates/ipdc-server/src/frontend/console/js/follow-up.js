// What can be done with a message that is out: each goes straight to its review, or to the form.

/** @import { Alert, ApiRequest, Block, Content, Message, Warning } from "./types.js" */
import { getBytes, getLarge, may, session } from "./api.js";
import { compose, extended } from "./cap.js";
import { element } from "./dom.js";
import { writeOther } from "./other.js";
import { review } from "./review.js";
import { MINUTE, duration, now } from "./time.js";
import { areaNamesOf, capital, headlineOf, isEmergency, isLive, keyOf, kindOf } from "./words.js";
import { writeWarning } from "./write.js";

const EXTENSIONS = [30, 60, 180, 360, 720, 1440].map((minutes) => minutes * MINUTE);
const ALL_CLEAR_TIME = 30 * MINUTE;
/** @type {Record<string, string>} */
const ALL_CLEAR = { de: "Entwarnung", en: "All clear", es: "Fin de la alerta", fr: "Fin de l’alerte", it: "Cessato allarme" };

/** The actions that this token has for a message, each with its name. @param {Message} message */
export function actionsFor(message) {
  /** @type {[string, (message: Message) => unknown, boolean][]} */
  const all = [
    ["Correct", correct, isLive(message)],
    ["Extend", extend, isLive(message)],
    ["All clear", allClear, message.state === "active" && isEmergency(message) && !message.alert?.all_clear],
    ["Cancel", (each) => act(each, "Cancel", "POST", "/cancel"), isLive(message)],
    ["Launch", (each) => act(each, "Launch", "POST", "/launch"), message.state === "loaded" && message.action === "fetch"],
    ["Remove", (each) => act(each, "Remove", "DELETE", ""), message.state === "loaded" && !isEmergency(message)],
  ];
  return may(isEmergency(message) ? "emergency" : "publish") ? all.filter(([, , isPossible]) => isPossible) : [];
}

/** @param {Message} message @param {string} verb @param {"POST" | "DELETE"} method @param {string} tail */
function act(message, verb, method, tail) {
  const request = () => ({ method, path: `messages/${keyOf(message)}${tail}` });
  review({ title: `${verb} “${headlineOf(message)}”?`, verb: `${verb} the ${kindOf(message)}`, isDrill: message.drill, request });
}

/** @param {Message} message */
const contentOf = async (message) => /** @type {Content} */ (await getLarge(`messages/${keyOf(message)}/content`));

/** An Update that is refused if the warning has ended meanwhile. @param {Message} message @param {string} body @returns {ApiRequest} */
const update = (message, body) => ({ method: "POST", path: "messages", query: { drill: String(message.drill), follow_up: "true" }, body });

/** @param {Message} message @param {object} fields @returns {ApiRequest} */
const amendment = (message, fields) => ({ method: "PUT", path: `messages/${keyOf(message)}`, body: JSON.stringify(fields) });

/** An active time counts from the launch. @param {Message} message @param {number} end */
const activeUntil = (message, end) => `${Math.round((end - Date.parse(message.active_from ?? "")) / 1000)}s`;

/** @param {Alert | null} alert */
function takeOverCautions(alert) {
  if (!alert || alert.sender === session().sender) return [];
  return [`This came from ${alert.sender}. After your change it is yours: their updates come as new warnings, and their cancel no longer ends it.`];
}

/** @param {Alert} alert */
function currentBlocks({ blocks }) {
  const current = blocks.filter((block) => !block.expires || Date.parse(block.expires) > now());
  return current.length > 0 ? current : blocks;
}

/** What the form would have for these blocks. It takes all but the texts from the first. @param {Message} message @param {Block} first @param {Block[]} blocks @returns {Warning} */
function warningOf(message, first, blocks) {
  const [category = "Other", ...moreCategories] = first.categories.map((each) => (each === "cbrne" ? "CBRNE" : capital(each)));
  return {
    category,
    moreCategories,
    severity: capital(first.severity),
    urgency: capital(first.urgency),
    certainty: capital(first.certainty),
    texts: blocks.map(({ language, event, headline, description, instruction }) => ({
      language,
      event: event ?? headline ?? "",
      headline: headline ?? event ?? "",
      description: description ?? "",
      instruction: instruction ?? "",
    })),
    areas: first.everyone ? [] : first.areas,
    start: message.state === "waiting" ? Date.parse(message.active_from ?? "") : null,
    end: Date.parse(message.active_until ?? ""),
    isAllClear: message.alert?.all_clear,
  };
}

/** @param {Message} message */
async function correct(message) {
  const { alert, text } = await contentOf(message);
  if (!alert) {
    // The service gives only the start of a long text.
    if (text === null || message.size > 32 << 10) throw new Error("Only a short text can be corrected here. Use the API for this one.");
    return writeOther({ message, text });
  }
  const blocks = currentBlocks(alert);
  const scopes = new Set(blocks.map((block) => JSON.stringify([block.severity, block.categories, block.effective, block.expires, block.areas.map((area) => ({ ...area, name: null }))])));
  const [first] = blocks;
  if (!first || scopes.size > 1 || new Set(blocks.map((block) => block.language)).size < blocks.length) {
    throw new Error("This alert says different things for different places or times, and the form would lose that. Send a CAP Update as a file, or cancel it and write a new one.");
  }
  const cautions = takeOverCautions(alert);
  if (message.alert?.all_clear) cautions.push("This stays an all-clear, and makes no sound. If the danger is back, send a new warning.");
  if (blocks.some((block) => block.resources > 0)) cautions.push("The original's sounds and pictures are not part of the correction.");
  return writeWarning(message.drill, { message, alert, warning: warningOf(message, first, blocks), areaNames: areaNamesOf(first), cautions });
}

/** @param {Message} message */
async function extend(message) {
  const { alert } = await contentOf(message);
  const bytes = alert && (await getBytes(`messages/${keyOf(message)}/payload`));
  const by = element("select", {}, ...EXTENSIONS.map((millis) => new Option(duration(millis), String(millis), false, millis === 60 * MINUTE)));
  const end = () => Date.parse(message.active_until ?? "") + Number(by.value);
  review({
    title: `Extend “${headlineOf(message)}”?`,
    verb: `Extend the ${kindOf(message)}`,
    isDrill: message.drill,
    followsUp: message,
    controls: element("label", { className: "control" }, "Longer by ", by),
    cautions: takeOverCautions(alert),
    request: () => (alert && bytes ? update(message, extended(bytes, alert, end())) : amendment(message, { active: activeUntil(message, end()) })),
  });
}

/** @param {string} language */
function allClearIn(language) {
  const [own, base = ""] = [session().all_clear, ...language.toLowerCase().split("-")];
  return own[language] ?? own[base] ?? ALL_CLEAR[base];
}

/** The warning gives way to word that the danger is over, on the same handsets and without a sound. @param {Message} message */
async function allClear(message) {
  const { alert } = await contentOf(message);
  const job = { title: `All clear for “${headlineOf(message)}”?`, verb: "Send the all-clear", isDrill: message.drill, followsUp: message };
  const worded = (/** @type {string} */ language, /** @type {string} */ headline) => `${allClearIn(language) ?? ALL_CLEAR["en"]}: ${headline}`;
  if (!alert) {
    const payload = { text: worded(session().languages[0] ?? "en", headlineOf(message)) };
    return review({ ...job, request: () => amendment(message, { payload, active: activeUntil(message, now() + ALL_CLEAR_TIME), clear: ["media"] }) });
  }
  // A place whose warning has not begun has shown nothing, and an all-clear would sound there.
  const blocks = currentBlocks(alert);
  const begun = blocks.filter((block) => Date.parse(block.effective) <= now());
  const cleared = begun.length > 0 ? begun : blocks;
  // Each block keeps its area, severity and categories, since the handsets that show it go by those.
  const warnings = cleared.map((block) => {
    const warning = warningOf(message, block, [block]);
    const texts = warning.texts.map((each) => ({ ...each, headline: worded(each.language, each.headline), description: "", instruction: "" }));
    return { ...warning, texts, urgency: "Past", start: null, isAllClear: true };
  });
  const languages = [...new Set(cleared.map((block) => block.language))];
  const cautions = languages.filter((tag) => !allClearIn(tag)).map((tag) => `The words for an all-clear in ${tag} are not set, so English stands in.`);
  for (const block of blocks.filter((each) => !cleared.includes(each))) cautions.push(`“${block.headline ?? block.event}” has not begun, and is cancelled too.`);
  return review({
    ...job,
    cautions: [...cautions, ...takeOverCautions(alert)],
    request: () => update(message, compose(warnings.map((each) => ({ ...each, end: now() + ALL_CLEAR_TIME })), message.drill, alert)),
  });
}
