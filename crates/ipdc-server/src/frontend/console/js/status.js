// The line that says whether the broadcast, the monitors and the feeds are well.

/** @import { Feed, Load, Monitors } from "./types.js" */
import { element, redraw } from "./dom.js";
import { clock } from "./time.js";
import { counted } from "./words.js";

/** @typedef {[tone: "good" | "doubt" | "bad", text: string]} Item */

/** @param {Load} load @param {string | null} unreadiness @returns {Item} */
export function broadcastItem({ messages, utilisation, overfull }, unreadiness) {
  if (unreadiness) return ["bad", `The service is NOT READY: ${unreadiness}`];
  const text = `Broadcasting ${counted(messages, "message")}, ${Math.round(100 * utilisation)}% of the line`;
  return overfull ? ["doubt", `${text}. It is overfull, so ordinary messages are slow`] : ["good", text];
}

/** @param {Monitors | null} page @returns {Item[]} */
export function monitorItems(page) {
  if (!page) return [["doubt", "The monitors' reports cannot be read"]];
  const running = page.monitors.filter((monitor) => monitor.running);
  /** @type {Item[]} */
  const troubles = page.monitors.flatMap(({ name, running: isRunning, reported_at, faults }) => {
    if (!isRunning) return [["bad", `The monitor ${name} has not reported since ${clock(reported_at)}`]];
    const [first] = faults;
    const more = faults.length > 1 ? `, and ${faults.length - 1} more` : "";
    return first ? [["bad", `Monitor ${name}: ${first.message ? `message ${first.message}: ` : ""}${first.detail}${more}`]] : [];
  });
  if (running.length === 0) return [["doubt", "No monitor is running"], ...troubles];
  return troubles.length > 0 ? troubles : [["good", `${counted(running.length, "monitor")}, no fault`]];
}

/** @param {Feed[]} feeds @returns {Item[]} */
export function feedItems(feeds) {
  const unwell = feeds.filter((feed) => feed.state !== "ok");
  if (unwell.length === 0) return feeds.length > 0 ? [["good", `${counted(feeds.length, "feed")} in order`]] : [];
  return unwell.map(({ name, state, error }) => [error ? "bad" : "doubt", `The feed ${name} is ${state}${error ? `: ${error}` : ""}`]);
}

/** @param {HTMLElement} line @param {Item[]} items */
export function showStatus(line, items) {
  redraw(line, items, () => items.map(([className, text]) => element("li", { className }, text)));
}
