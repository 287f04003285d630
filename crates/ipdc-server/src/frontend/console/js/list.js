// One of the two lists of messages. The service searches and pages, so the page holds only what it shows.

/** @import { Message, MessagePage, Monitors } from "./types.js" */
import { get } from "./api.js";
import { arrange, button, element } from "./dom.js";
import { Row } from "./row.js";
import { keyOf } from "./words.js";

export class MessageList {
  /** @type {Map<string, Row>} */
  #rows = new Map();
  #cards = element("ul", { className: "cards" });
  #empty = element("p", { className: "hint" }, "Loading…");
  #more;
  #isLive;
  #limit;

  /** @param {HTMLElement} parent @param {boolean} isLive @param {number} step how many it shows at first, and then more @param {() => void} refresh */
  constructor(parent, isLive, step, refresh) {
    this.#isLive = isLive;
    this.#limit = step;
    this.#more = button(isLive ? "More are live: show them" : "Show older ones", () => {
      this.#limit = Math.min(65_535, this.#limit + step);
      refresh();
    }, { hidden: true });
    parent.append(this.#cards, this.#empty, this.#more);
  }

  /** @param {string} search */
  async fetch(search) {
    return /** @type {MessagePage} */ (await get("messages", { live: String(this.#isLive), limit: String(this.#limit), search }));
  }

  /** @param {MessagePage} page @param {string} search @param {Monitors | null} monitors */
  show({ messages, next }, search, monitors) {
    // Real warnings stand above drills, and what shows above what is scheduled.
    const rank = (/** @type {Message} */ message) => (this.#isLive ? 2 * Number(message.drill) + Number(message.state === "waiting") : 0);
    const rows = new Map();
    for (const message of messages.toSorted((a, b) => rank(a) - rank(b))) {
      const row = this.#rows.get(keyOf(message)) ?? new Row(message);
      row.update(message, monitors);
      rows.set(keyOf(message), row);
    }
    this.#rows = rows;
    arrange(this.#cards, [...this.#rows.values()].map((row) => row.element));
    this.#more.hidden = next === null;
    this.#empty.hidden = messages.length > 0;
    this.#empty.textContent = search ? "None has these words." : this.#isLive ? "No emergency is showing or scheduled." : "There are none.";
  }
}
