// The audit log: who did what, and when.

/** @import { AuditEntry } from "./types.js" */
import { get } from "./api.js";
import { button, element, table } from "./dom.js";
import { attempt, show } from "./screen.js";
import { clock, now } from "./time.js";
import { keyOf } from "./words.js";

/** @type {Record<string, string>} */
const ACTIONS = {
  launch: "Sent",
  fetch: "Sent to be held",
  cancel: "Cancelled",
  remove: "Removed",
  request: "Asked for approval",
  approve: "Approved",
  reject: "Rejected",
  expire: "Lapsed without approval",
  "save-template": "Saved a template",
  "delete-template": "Deleted a template",
  restore: "Noticed that the store was restored",
};

/** @param {AuditEntry} entry */
function cells(entry) {
  const hasMessage = entry.id > 0 || entry.version > 0;
  return [
    clock(entry.time, true),
    entry.peer === "0.0.0.0" ? entry.token : `${entry.token}, from ${entry.peer}`,
    (ACTIONS[entry.action] ?? entry.action) + (entry.approved_by ? `, approved by ${entry.approved_by}` : ""),
    entry.summary,
    hasMessage && `${keyOf(entry)}, version ${entry.version}`,
  ];
}

export function openLog() {
  /** @type {AuditEntry[]} */
  const entries = [];
  /** @type {Record<string, string>} */
  let query = {};
  const [body, problem] = [element("div"), element("div", { className: "problem", role: "alert", hidden: true })];
  const older = button("Show older entries", () => attempt(screen, load), { hidden: true });
  const asOf = element("p", { className: "hint" }, `As of ${clock(now(), true)}, the latest first.`);
  const screen = element("div", { className: "log" }, element("h1", {}, "Log"), asOf, body, problem, older);

  async function load() {
    const asked = query;
    const page = /** @type {{ entries: AuditEntry[], next: number | null }} */ (await get("audit", asked));
    if (asked !== query) return;
    entries.push(...page.entries);
    query = { before: String(page.next) };
    body.replaceChildren(table("The audit log", ["When", "Who", "What", "Headline", "Message"], entries.map(cells)));
    older.hidden = page.next === null;
  }
  show(screen);
  attempt(screen, load);
}
