// A dry run's plan, in words and pictures. All of it is what the service says, and nothing what the form had.

/** @import { Step } from "./types.js" */
import { handsets, mapOf } from "./content.js";
import { element } from "./dom.js";
import { MINUTE, clock, duration, now } from "./time.js";
import { BEARERS, audienceOf, capital, headlineOf, isEmergency, isForEveryone, isLive, kindOf } from "./words.js";

/** Whether it takes a message off the handsets' screens. @param {Step} step */
export const ends = ({ message }) => !isLive(message) && message.action !== "fetch";

/** @param {Step} step */
function effectOf(step) {
  const { message, sounds } = step;
  const where = isForEveryone(message) ? "on every handset" : message.alert ? "on the handsets in its area" : "on the handsets that pass its filters";
  if (ends(step)) return `“${headlineOf(message)}” is taken off every handset.`;
  if (!isLive(message)) return "Handsets store it, and do not show it yet.";
  if (message.state === "waiting" && message.active_from) {
    return `Nothing shows until ${clock(message.active_from)}, which is in ${duration(Date.parse(message.active_from) - now())}.`;
  }
  if (sounds) return `The ${kindOf(message)} ${isEmergency(message) ? "sounds" : "shows"} now, ${where}${message.drill ? ", if set to take drills" : ""}.`;
  return "Handsets that show it change to this without a sound. Any that it newly reaches sound.";
}

/** @param {Step} step @returns {[string, string][]} */
function factsOf({ message, content, bearers, airtime_seconds }) {
  const [from, until] = [message.active_from, message.active_until].map((time) => Date.parse(time ?? ""));
  const start = Math.max(from ?? NaN, now());
  const [block] = content.alert?.blocks ?? [];
  /** @type {[string, string | false | undefined][]} */
  const facts = [
    ["Where", audienceOf(message)],
    ["From", !Number.isNaN(start) && (start > now() + MINUTE / 60 ? clock(start) : `Now, ${clock(start)}`)],
    ["Until", Boolean(until) && `${clock(until ?? 0)}, for ${duration((until ?? 0) - start)}`],
    ["Rated", block && `${capital(block.severity)}; urgency ${block.urgency}; certainty ${block.certainty}`],
    ["Type", !isEmergency(message) && String(message.type)],
    ["By", `${capital(bearers.map((name) => BEARERS[name] ?? name).join(", "))}, on the channel ${message.channel}`],
    ["Airtime", `${airtime_seconds.toFixed(airtime_seconds < 10 ? 2 : 0)} s a round`],
  ];
  return facts.flatMap(([name, value]) => (value ? [[name, value]] : []));
}

/** @param {Step} step */
export async function describeStep(step) {
  const { message, content } = step;
  const isLoud = !ends(step) && (message.state === "waiting" || (isEmergency(message) && isForEveryone(message)));
  const effect = element("p", { className: isLoud ? "effect loud" : "effect" }, effectOf(step));
  if (ends(step)) return element("section", { className: "step ending" }, effect, handsets(message, content));
  const facts = factsOf(step).flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, value)]);
  const unplaced = message.alert && !isForEveryone(message) && element("p", { className: "hint" }, "A handset that does not know where it is shows it too.");
  const place = element("div", { className: "beside" }, element("div", {}, element("dl", {}, ...facts), unplaced), await mapOf(content));
  return element("section", { className: "step" }, effect, handsets(message, content), place);
}
