// Requests to the service, and the token that they carry.

/** @import { ApiRequest, Session } from "./types.js" */
import { setServiceTime } from "./time.js";

const READ_TIMEOUT = 4000;
/** A change may bring megabytes. */
const WRITE_TIMEOUT = 30_000;

/** The service has answered, and has not done it. */
export class Refusal extends Error {
  /** @param {number} status @param {string} cause */
  constructor(status, cause) {
    super(cause);
    this.status = status;
  }
}

/** No answer has come, so a change may have been made or not. */
export class NoAnswer extends Error {
  constructor() {
    super("The service does not answer.");
  }
}

/** @type {Session | null} */
let current = null;

export function session() {
  if (!current) throw new Error("Nobody is signed in.");
  return current;
}

/** @param {"read" | "publish" | "emergency"} scope */
export const may = (scope) => session().scopes.includes(scope);

export const storedToken = () => sessionStorage.getItem("token");

/** @param {string} token */
export async function signIn(token) {
  if (!/^[!-~]+$/.test(token)) throw new Refusal(401, "a valid bearer token is needed");
  sessionStorage.setItem("token", token);
  await renewSession();
}

export async function renewSession() {
  current = /** @type {Session} */ (await get("session"));
  setServiceTime(current.time);
}

/** Loading the page again leaves nothing of this officer's behind. @param {string} [reason] */
export function signOut(reason) {
  sessionStorage.clear();
  if (reason) sessionStorage.setItem("reason", reason);
  location.reload();
}

/** @param {string} path @param {RequestInit} request @param {number} timeout */
async function exchange(path, request, timeout) {
  const headers = { ...request.headers, Authorization: `Bearer ${storedToken()}` };
  let response, body;
  try {
    response = await fetch(path, { ...request, headers, cache: "no-store", signal: AbortSignal.timeout(timeout) });
    body = await response.arrayBuffer();
  } catch {
    throw new NoAnswer();
  }
  if (response.ok) return body;
  // Without the service's own words it is a proxy's answer, which says nothing of what the service has done.
  const cause = json(body)?.error;
  if (typeof cause !== "string") throw new NoAnswer();
  if (response.status === 401 && current) signOut("Your token is no longer valid.");
  throw new Refusal(response.status, cause);
}

/** @param {ArrayBuffer} body @returns {any} */
function json(body) {
  try {
    return JSON.parse(new TextDecoder().decode(body));
  } catch {
    return null;
  }
}

/** @param {ArrayBuffer} body @returns {unknown} */
function answer(body) {
  const value = json(body);
  if (value === null && body.byteLength > 0) throw new NoAnswer();
  return value;
}

/** @param {string} path @param {Record<string, string>} [query] */
const url = (path, query = {}) => `v1/${path}?${new URLSearchParams(query)}`;

/** @param {string} path @param {Record<string, string>} [query] */
export async function get(path, query) {
  return answer(await exchange(url(path, query), {}, READ_TIMEOUT));
}

/** For what may be large. @param {string} path */
export const getBytes = (path) => exchange(url(path), {}, WRITE_TIMEOUT);

/** @param {string} path */
export const getLarge = async (path) => answer(await getBytes(path));

/** @param {ApiRequest} request @param {Record<string, string>} [more] @param {string} [key] */
export async function change({ method, path, query, body }, more = {}, key) {
  /** @type {Record<string, string>} */
  const headers = key ? { "Idempotency-Key": key } : {};
  return answer(await exchange(url(path, { ...query, ...more }), { method, headers, body }, WRITE_TIMEOUT));
}

/** Why the service could not publish or broadcast now, or `null` if it could. */
export async function unreadiness() {
  try {
    await exchange("health/ready", {}, READ_TIMEOUT);
    return null;
  } catch (error) {
    return error instanceof Refusal ? error.message : "it does not say whether it is ready";
  }
}

export function randomName() {
  return Array.from(crypto.getRandomValues(new Uint8Array(12)), (byte) => byte.toString(16).padStart(2, "0")).join("");
}
