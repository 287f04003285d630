// @ts-check
// Text from a message only ever reaches the page through `textContent`.

/**
 * @typedef {object} Message
 * @property {number} type
 * @property {number} id
 * @property {number} version
 * @property {string} state
 * @property {string} channel
 * @property {string} published_at
 * @property {string} loaded_at
 * @property {?string} active_from
 * @property {?string} active_until
 * @property {string} removed_at
 * @property {string} on_air_until
 * @property {?string} summary
 * @property {boolean} drill
 * @property {number} size
 */

const MINUTE = 60_000;
const [BEFORE, SPAN, LIMIT] = [15 * MINUTE, 60 * MINUTE, 200];

/** @type {(selector: string, within?: ParentNode) => any} */
const find = (selector, within = document) => within.querySelector(selector);

/** Rows stay from one refresh to the next, so that a click is never lost. @type {Map<string, HTMLElement>} */
const rows = new Map();

/** Stays the same until the form changes, so that a second click publishes nothing twice. */
let idempotencyKey = "";

/** @param {string} path @param {RequestInit} [request] */
async function call(path, request = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...request.headers, Authorization: `Bearer ${token}` };
  const response = await fetch(`v1/${path}`, { ...request, headers });
  const body = await response.json();
  // The answer to an earlier token is dropped, or its refusal would sign out the present one.
  if (token !== sessionStorage.getItem("token")) return new Promise(() => {});
  if (response.status === 401) signIn(null);
  if (!response.ok) throw new Error(body.error);
  return body;
}

/** @param {?string} token */
function signIn(token) {
  if (token) sessionStorage.setItem("token", token);
  else sessionStorage.removeItem("token");
  find("#sign-in").hidden = Boolean(token);
  find("main").hidden = find("#load").hidden = !token;
}

/** Shows why `work` failed. A refresh clears only its own trouble. @param {string} cause @param {() => Promise<unknown>} work */
async function attempt(cause, work) {
  const problem = find("#problem");
  try {
    await work();
    if (cause !== "refresh" || problem.dataset.cause === cause) problem.hidden = true;
  } catch (error) {
    Object.assign(problem, { hidden: false, textContent: String(error) }).dataset.cause = cause;
  }
}

/** @param {HTMLElement} bar @param {number} now @param {?string} from @param {?string} until */
function place(bar, now, from, until) {
  const [left, right] = [from, until].map((time) => Math.min(1, Math.max(0, (Date.parse(time ?? "") - now + BEFORE) / SPAN)) || 0);
  Object.assign(bar.style, { left: `${100 * left}%`, width: `${100 * Math.max(0, right - left)}%` });
  bar.title = `${from} to ${until}`;
}

/** @param {string} name @returns {HTMLElement} */
function newRow(name) {
  const row = find("#row").content.firstElementChild.cloneNode(true);
  for (const [verb, path, method] of [["cancel", "/cancel", "POST"], ["remove", "", "DELETE"]]) {
    find(`.${verb}`, row).onclick = () => {
      if (confirm(`Really ${verb} ${name} on every handset?`)) attempt(verb, () => call(`messages/${name}${path}`, { method }).then(refresh));
    };
  }
  return row;
}

/** @param {Message} message @param {number} now */
function show(message, now) {
  const name = `${message.type}/${message.id}`;
  const row = rows.get(name) ?? newRow(name);
  rows.set(name, row);
  find(".name", row).textContent = `${name} v${message.version} · ${message.channel}`;
  find(".summary", row).textContent = (message.drill ? "DRILL: " : "") + (message.summary ?? `${message.size} bytes`);
  find(".state", row).textContent = find(".state", row).dataset.state = message.state;
  place(find("i.loaded", row), now, message.loaded_at, message.removed_at);
  place(find("i.active", row), now, message.active_from, message.active_until);
  place(find("i.air", row), now, message.published_at, message.on_air_until);
  find(".cancel", row).disabled = !["waiting", "active"].includes(message.state);
  find(".remove", row).disabled = message.state === "absent";
  return row;
}

async function refresh() {
  if (!sessionStorage.getItem("token")) return;
  const [load, { messages }] = await Promise.all([call("load"), call(`messages?limit=${LIMIT}`)]);
  find("#utilisation").value = load.utilisation;
  find("#load-text").className = load.overfull ? "overfull" : "";
  find("#load-text").textContent =
    `${load.messages} on air · ${Math.round(100 * load.utilisation)}% of ${load.bitrate / 1000} kbit/s · ` +
    `cycle ${load.cycle_seconds.toFixed(1)} s${load.overfull ? " · overfull" : ""}`;
  const channels = find("[name=channel]");
  if (!channels.length) channels.append(...load.channels.map((/** @type {string} */ name) => new Option(name)));

  const [body, shown] = [find("#messages"), messages.map((/** @type {Message} */ message) => show(message, Date.parse(load.time)))];
  if (shown.length !== body.children.length || shown.some((/** @type {HTMLElement} */ row, /** @type {number} */ n) => row !== body.children[n])) {
    body.replaceChildren(...shown);
  }
  rows.forEach((row, name) => row.isConnected || rows.delete(name));
  find("#note").textContent = { 0: "Nothing has been published.", [LIMIT]: `These are the latest ${LIMIT}.` }[messages.length] ?? "";
}

/** @param {HTMLFormElement} form */
async function publish(form) {
  const { text, type, channel, launch_at, active, filters } = /** @type {Record<string, string>} */ (Object.fromEntries(new FormData(form)));
  const message = {
    type: Number(type),
    channel,
    payload: { text },
    launch_at: launch_at ? new Date(launch_at).toISOString() : null,
    active: active || null,
    filters: filters.split(/\s+/).filter(Boolean),
  };
  const isCap = text.trimStart().startsWith("<") && text.includes("urn:oasis:names:tc:emergency:cap:");
  idempotencyKey ||= crypto.getRandomValues(new Uint32Array(4)).join("-");
  const request = { method: "POST", headers: { "Idempotency-Key": idempotencyKey }, body: isCap ? text : JSON.stringify(message) };
  await call(`messages?channel=${encodeURIComponent(channel)}`, request);
  find("[name=text]").value = "";
  await refresh();
}

find("#sign-in").onsubmit = (/** @type {Event} */ event) => {
  event.preventDefault();
  signIn(find("#token").value.trim());
  attempt("sign-in", refresh);
};
find("#publish").oninput = () => (idempotencyKey = "");
find("#publish").onsubmit = (/** @type {Event} */ event) => {
  event.preventDefault();
  attempt("publish", () => publish(find("#publish")));
};
signIn(sessionStorage.getItem("token"));
attempt("refresh", refresh);
setInterval(() => attempt("refresh", refresh), 1000);
