// One message in the list: how it stands, what can be done, and on demand its text and its reach.

/** @import { Content, Message, Monitors, Reach } from "./types.js" */
import { get, getLarge } from "./api.js";
import { handsets, mapOf } from "./content.js";
import { button, element, present, redraw, table } from "./dom.js";
import { actionsFor } from "./follow-up.js";
import { attempt } from "./screen.js";
import { clock } from "./time.js";
import { audienceOf, capital, causeOf, counted, headlineOf, isEmergency, isLive, keyOf, languageName, stateOf, timesOf } from "./words.js";

/** What the monitors say of a live emergency, and whether that is all well. @param {Message} message @param {Monitors | null} monitors */
function proofOf(message, monitors) {
  if (!isEmergency(message) || !isLive(message)) return null;
  if (!monitors) return { text: "Not known whether it is heard", isWell: false };
  const running = monitors.monitors.filter((monitor) => monitor.running).length;
  const tally = monitors.emergencies[keyOf(message)];
  if (running === 0) return { text: "No monitor is running", isWell: false };
  if (tally?.version !== message.version) return { text: "Asking the monitors…", isWell: false };
  if (tally.of === 0) return { text: "No monitor follows its channel", isWell: false };
  return { text: `Heard by ${tally.heard} of ${counted(tally.of, "monitor")}`, isWell: tally.heard === tally.of };
}

/** @param {Reach[]} versions */
function reachTable(versions) {
  const number = (/** @type {number} */ count) => count.toLocaleString("en");
  const rows = versions.map((each) => [
    `${each.version}, ${each.action}`,
    each.first_on_air_at ? clock(each.first_on_air_at, true) : "Not yet",
    number(each.rounds),
    each.heard_by.map(({ monitor, seconds }) => (seconds === null ? monitor : `${monitor} (${seconds.toFixed(2)} s)`)).join(", ") || "None",
    `${number(each.connections_delivered)} sent, ${number(each.connections_acknowledged)} acknowledged`,
    number(each.polls_served),
    `${number(each.sms_sent)} sent, ${number(each.sms_receipted)} receipted`,
  ]);
  return table("Reach of each version", ["Version", "First on air", "Rounds", "Heard by", "Connections", "Polls", "SMS"], rows);
}

export class Row {
  #summary = element("div");
  #proof = element("p", { className: "proof" });
  #actions = element("span", { className: "buttons" });
  #content = element("div");
  #reach = element("div");
  #details = element("div", { className: "details", hidden: true }, this.#content, this.#reach);
  #toggle = button("Details", () => this.#open(this.#details.hidden === true), { ariaExpanded: "false" });
  /** The version whose content is shown. @type {string | null} */
  #shown = null;
  #message;

  /** @param {Message} message */
  constructor(message) {
    this.#message = message;
    const problem = element("div", { className: "problem", role: "alert", hidden: true });
    const buttons = element("div", { className: "buttons" }, this.#toggle, this.#actions);
    this.element = element("li", {}, this.#summary, this.#proof, buttons, problem, this.#details);
  }

  /** @param {Message} message @param {Monitors | null} monitors */
  update(message, monitors) {
    this.#message = message;
    const [headline, proof, actions] = [headlineOf(message), proofOf(message, monitors), actionsFor(message)];
    redraw(this.#summary, message, () => this.#drawSummary(message));
    redraw(this.#proof, [message.on_air, message.off_air_reason, proof], () => [
      message.off_air_reason ? element("strong", { className: "bad" }, `NOT ON AIR: ${message.off_air_reason}`) : proof && message.on_air && element("span", {}, "On air"),
      proof && element("span", { className: proof.isWell ? "good" : "doubt" }, proof.text),
    ]);
    redraw(this.#actions, [headline, actions.map(([name]) => name)], () =>
      actions.map(([name, act]) => button(name, () => attempt(this.element, () => act(this.#message)), { ariaLabel: `${name}: ${headline}` })),
    );
    if (!this.#details.hidden) this.#load();
  }

  /** @param {Message} message */
  #drawSummary(message) {
    const { alert, drill } = message;
    const tone = drill ? "drill" : !isEmergency(message) || !isLive(message) ? "quiet" : alert?.all_clear ? "clear" : message.state;
    this.element.className = `card ${tone}`;
    this.#toggle.ariaLabel = `Details: ${headlineOf(message)}`;
    const facts = [
      audienceOf(message),
      alert?.languages.map(languageName).join(", "),
      alert && !alert.all_clear && capital(alert.severity),
      !isEmergency(message) && `Type ${message.type}`,
    ];
    const state = element("span", { className: `badge ${isLive(message) && !drill ? tone : "quiet"}` }, stateOf(message));
    return [
      element("p", { className: "state" }, drill && element("span", { className: "badge drill" }, "DRILL"), state, element("span", {}, timesOf(message))),
      element("h3", { dir: "auto" }, headlineOf(message)),
      element("p", { className: "hint" }, facts.filter(Boolean).join(" · ")),
    ];
  }

  /** @param {boolean} isOpen */
  #open(isOpen) {
    [this.#details.hidden, this.#toggle.ariaExpanded] = [!isOpen, String(isOpen)];
    if (isOpen) this.#load();
  }

  async #load() {
    const message = this.#message;
    const [key, version] = [keyOf(message), `${message.version} ${message.published_at}`];
    try {
      if (this.#shown !== version) {
        this.#shown = version;
        const content = /** @type {Content} */ (await getLarge(`messages/${key}/content`));
        const origin = element("p", { className: "hint" }, `Message ${key} on the channel ${message.channel}`, content.alert && `, from ${content.alert.sender}`);
        const parts = present([element("div", { className: "beside" }, handsets(message, content), await mapOf(content)), origin]);
        if (this.#shown === version) this.#content.replaceChildren(...parts);
      }
      const { versions } = /** @type {{ versions: Reach[] }} */ (await get(`messages/${key}/reach`));
      // Earlier ones belong to another message that had this ID.
      const own = versions.filter((each, index) => index === 0 || Date.parse(each.published_at) >= Date.parse(message.loaded_at) - 2000);
      redraw(this.#reach, own, () => [reachTable(own)]);
    } catch (error) {
      if (!this.#content.hasChildNodes()) this.#shown = null;
      redraw(this.#reach, causeOf(error), () => [element("p", { className: "caution" }, `The details could not be loaded: ${causeOf(error)}`)]);
    }
  }
}
