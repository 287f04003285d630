// The service's terms in an officer's words.

/** @import { Block, Message } from "./types.js" */
import { clock } from "./time.js";

const EMERGENCY = 3;
const languageNames = new Intl.DisplayNames("en", { type: "language", fallback: "code" });

/** @type {Record<string, string>} */
export const BEARERS = {
  flute: "broadcast (FLUTE)",
  rtp: "broadcast (RTP)",
  poll: "polling",
  websocket: "connected handsets",
  udp: "push by UDP",
  sms: "SMS",
};

/** @param {{ type: number }} message */
export const isEmergency = (message) => message.type === EMERGENCY;

/** @param {Message} message */
export const isLive = (message) => message.state === "active" || message.state === "waiting";

/** @param {{ type: number, id: number }} message */
export const keyOf = (message) => `${message.type}/${message.id}`;

/** @param {Message} message */
export const headlineOf = (message) => message.summary ?? `Message ${keyOf(message)}`;

/** @param {Message} message */
export const kindOf = (message) => (message.drill ? "drill" : isEmergency(message) ? "warning" : "message");

/** @param {string} word */
export const capital = (word) => word.charAt(0).toUpperCase() + word.slice(1);

/** @param {number} count @param {string} noun */
export const counted = (count, noun) => `${count.toLocaleString("en")} ${noun}${count === 1 ? "" : "s"}`;

/** @param {string} tag */
export function languageName(tag) {
  try {
    return languageNames.of(tag) ?? tag;
  } catch {
    // An authority's tag may be malformed.
    return tag;
  }
}

/** @param {Message} message */
export function stateOf({ state, action }) {
  if (state === "active") return "Showing";
  if (state === "waiting") return "Scheduled";
  if (action === "fetch" && state === "loaded") return "Held, not shown";
  return { launch: "Ended", fetch: "Ended", cancel: "Cancelled", remove: "Removed" }[action];
}

/** @param {Message} message */
export function timesOf({ state, active_from, active_until, published_at }) {
  if (!active_from || !active_until) return `since ${clock(published_at)}`;
  if (state === "active") return `until ${clock(active_until)}`;
  return `${clock(active_from)} to ${clock(active_until)}`;
}

/** Whether nothing rules any handset out. @param {Message} message */
export const isForEveryone = ({ alert, filters }) => (alert ? alert.everyone : filters.length === 0);

/** @param {Message} message */
export function audienceOf(message) {
  const { alert, filters } = message;
  if (isForEveryone(message)) return "Everyone";
  if (!alert) return `Filters ${filters.join(" ")}`;
  const more = alert.more_areas > 0 ? ` and ${alert.more_areas} more` : "";
  return (alert.areas.join(", ") || "An area without a name") + more;
}

/** @param {Block} block */
export function areaNamesOf({ everyone, areas }) {
  return everyone ? "Everyone" : [...new Set(areas.map((area) => area.name ?? "An area without a name"))].join(", ");
}

/** @param {unknown} error */
export const causeOf = (error) => (error instanceof Error ? error.message : String(error));
