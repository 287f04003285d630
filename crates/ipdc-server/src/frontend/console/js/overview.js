// The first screen, and the refresh that keeps it true. That runs on every screen, to notice a lost connection.

/** @import { Approval, Feed, Load, Monitors } from "./types.js" */
/** @import { Notice } from "./screen.js" */
import { get, may, renewSession, unreadiness } from "./api.js";
import { showApprovals } from "./approvals.js";
import { button, element, field, find, fromTemplate, present } from "./dom.js";
import { dropDraft, unsentDraft } from "./drafts.js";
import { MessageList } from "./list.js";
import { markConnection, show } from "./screen.js";
import { broadcastItem, feedItems, monitorItems, showStatus } from "./status.js";
import { clock, now } from "./time.js";
import { causeOf } from "./words.js";

const INTERVAL = 1000;
/** The rows that each list has at first. */
const LIVE_ROWS = 500;
const OTHER_ROWS = 50;

export class Overview {
  #element = fromTemplate("overview");
  #search = field(this.#element, "search");
  #live = new MessageList(find(this.#element, ".live"), true, LIVE_ROWS, () => this.#refresh());
  #others = new MessageList(find(this.#element, ".others"), false, OTHER_ROWS, () => this.#refresh());
  /** These three need the store or the broadcast, which may hang while all else answers. @type {Monitors | null} */
  #monitors = { monitors: [], emergencies: {} };
  /** @type {string | null} */
  #unreadiness = null;
  /** @type {Feed[]} */
  #feeds = [];
  #lastAnswer = now();
  #started = 0;
  #shown = 0;

  constructor() {
    find(this.#element, ".messages").hidden = !may("read");
    this.#search.oninput = () => this.#refresh();
    // A browser slows the timers of a tab that is not seen.
    document.addEventListener("visibilitychange", () => this.#refresh());
    this.#askHealth().then(() => repeat(() => this.#refresh()));
    repeat(() => this.#askHealth());
  }

  /** @param {Notice} [notice] */
  open(notice) {
    const draft = unsentDraft();
    const discard = () => {
      dropDraft();
      this.open();
    };
    const notices = present([
      notice && element("p", { className: `notice ${notice.tone}`, role: "status" }, notice.isDrill && element("span", { className: "badge drill" }, "DRILL"), `${clock(now())}  ${notice.text}`),
      draft && element("p", { className: "notice plain" }, draft.notice, button("Go on with it", draft.resume), button("Discard it", discard)),
      !may("read") && element("p", { className: "notice plain" }, "Your token cannot read, so no message is listed."),
    ]);
    find(this.#element, ".notices").replaceChildren(...notices);
    // A search that is left over would hide what has just been sent.
    if (notice) this.#search.value = "";
    show(this.#element);
    this.#refresh();
  }

  async #askHealth() {
    const ask = (/** @type {string} */ path, /** @type {boolean} */ isAllowed) => (isAllowed ? get(path).catch(() => null) : null);
    const [fault, monitors, feeds, approvals] = await Promise.all([
      unreadiness(),
      ask("monitors", may("read")),
      ask("feeds", may("read")),
      ask("approvals", may("read") || may("emergency")),
    ]);
    [this.#unreadiness, this.#monitors] = [fault, /** @type {Monitors | null} */ (monitors)];
    if (feeds) this.#feeds = /** @type {{ feeds: Feed[] }} */ (feeds).feeds;
    if (approvals) showApprovals(find(this.#element, ".approvals"), /** @type {{ approvals: Approval[] }} */ (approvals).approvals);
  }

  async #refresh() {
    const own = ++this.#started;
    try {
      const [, draw] = await Promise.all([renewSession(), may("read") && this.#element.isConnected ? this.#fetch() : null]);
      // An answer that was overtaken is older than what is shown.
      if (own < this.#shown) return;
      [this.#shown, this.#lastAnswer] = [own, now()];
      draw?.();
      markConnection(null);
    } catch (error) {
      if (own < this.#shown) return;
      markConnection(`NO CONNECTION since ${clock(this.#lastAnswer, true)}. ${causeOf(error)} What you see may be out of date.`);
      showStatus(find(this.#element, ".status"), [["bad", "It is not known what is on air"]]);
    }
  }

  /** Asks for the lists, and returns what shows them. */
  async #fetch() {
    const search = this.#search.value.trim();
    const [load, all, found, others] = await Promise.all([get("load"), this.#live.fetch(""), search ? this.#live.fetch(search) : null, this.#others.fetch(search)]);
    return () => {
      const total = `${all.messages.length}${all.next === null ? "" : "+"}`;
      find(this.#element, ".count").textContent = found ? `${found.messages.length} found of ${total}` : total;
      this.#live.show(found ?? all, search, this.#monitors);
      this.#others.show(others, search, null);
      const items = [broadcastItem(/** @type {Load} */ (load), this.#unreadiness), ...monitorItems(this.#monitors), ...feedItems(this.#feeds)];
      showStatus(find(this.#element, ".status"), items);
    };
  }
}

/** @param {() => Promise<void>} work */
async function repeat(work) {
  for (;;) {
    await work();
    await new Promise((resolve) => setTimeout(resolve, INTERVAL));
  }
}
