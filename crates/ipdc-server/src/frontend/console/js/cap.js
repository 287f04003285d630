// Writes CAP 1.2. It is built as a tree, so an officer's text can only ever be text.

/** @import { Alert, Area, Texts, Warning } from "./types.js" */
import { randomName, session } from "./api.js";
import { capTime, now } from "./time.js";

const NAMESPACE = "urn:oasis:names:tc:emergency:cap:1.2";
/** What follows `expires` in a block, and `references` in an alert (CAP 1.2, 3.4). */
const AFTER_EXPIRES = ["senderName", "headline", "description", "instruction", "web", "contact", "parameter", "resource", "area"];
const AFTER_REFERENCES = ["incidents", "info"];
/** XML cannot hold these, and word processors put some into what is copied from them. */
const NOT_XML = /[\0-\x08\x0B\x0C\x0E-\x1F\uFFFE\uFFFF\p{Surrogate}]/gu;

/** @param {Element} parent @param {string} name @param {string} [text] */
function add(parent, name, text = "") {
  const child = parent.ownerDocument.createElementNS(parent.namespaceURI, name);
  child.textContent = text.replace(NOT_XML, " ");
  return parent.appendChild(child);
}

/** @param {Element} parent @param {string[]} names */
const childrenOf = (parent, ...names) => [...parent.children].filter((child) => names.includes(child.localName));

/** Gives an element this text, and makes it in front of `later` if it is missing. @param {Element} parent @param {string} name @param {string} text @param {string[]} [later] */
function set(parent, name, text, later = []) {
  const [child] = childrenOf(parent, name);
  if (child) child.textContent = text;
  else parent.insertBefore(add(parent, name, text), childrenOf(parent, ...later)[0] ?? null);
}

/** @param {Alert} alert */
const referenceTo = (alert) => `${alert.sender},${alert.identifier},${capTime(Date.parse(alert.sent))}`;

/** @param {Document} tree */
function serialise(tree) {
  return `<?xml version="1.0" encoding="UTF-8"?>\n${new XMLSerializer().serializeToString(tree.documentElement)}\n`;
}

/**
 * A new alert, or an Update of `original`.
 * @param {Warning[]} warnings one for each place that gets its own words
 * @param {boolean} isDrill
 * @param {Alert} [original]
 */
export function compose(warnings, isDrill, original) {
  const tree = document.implementation.createDocument(NAMESPACE, "alert");
  const alert = tree.documentElement;
  add(alert, "identifier", randomName());
  add(alert, "sender", session().sender);
  add(alert, "sent", capTime(now()));
  add(alert, "status", isDrill ? "Exercise" : "Actual");
  add(alert, "msgType", original ? "Update" : "Alert");
  add(alert, "scope", "Public");
  if (original) add(alert, "references", referenceTo(original));
  for (const warning of warnings) {
    for (const texts of warning.texts) addBlock(add(alert, "info"), warning, texts);
  }
  return serialise(tree);
}

/** @param {Element} info @param {Warning} warning @param {Texts} texts */
function addBlock(info, warning, texts) {
  add(info, "language", texts.language);
  for (const category of new Set([warning.category, ...(warning.moreCategories ?? [])])) add(info, "category", category);
  const values = {
    event: texts.event,
    responseType: warning.isAllClear ? "AllClear" : "",
    urgency: warning.urgency,
    severity: warning.severity,
    certainty: warning.certainty,
    effective: warning.start === null ? "" : capTime(warning.start),
    expires: capTime(warning.end),
    senderName: session().sender_name,
    headline: texts.headline,
    description: texts.description,
    instruction: texts.instruction,
  };
  for (const [name, value] of Object.entries(values)) {
    if (value) add(info, name, value);
  }
  for (const area of warning.areas) addArea(add(info, "area"), area);
}

/** Never with an exponent, which CAP does not have. @param {number} number */
const decimal = (number) => number.toFixed(7).replace(/\.?0+$/, "");

/** @param {Element} parent @param {Area} area */
function addArea(parent, area) {
  add(parent, "areaDesc", area.name ?? "");
  for (const polygon of area.polygons) {
    const pairs = polygon.map((point) => point.map(decimal).join(","));
    add(parent, "polygon", (pairs[0] === pairs.at(-1) ? pairs : [...pairs, pairs[0]]).join(" "));
  }
  for (const [latitude, longitude, radius] of area.circles) {
    add(parent, "circle", `${decimal(latitude)},${decimal(longitude)} ${decimal(radius)}`);
  }
  for (const [name, value] of area.geocodes) {
    const geocode = add(parent, "geocode");
    add(geocode, "valueName", name);
    add(geocode, "value", value);
  }
}

/**
 * An Update that says all that the original does, its sounds and pictures too, and ends at `end`.
 * @param {ArrayBuffer} bytes the original as it was published
 * @param {Alert} original
 * @param {number} end
 */
export function extended(bytes, original, end) {
  const tree = new DOMParser().parseFromString(decode(bytes), "application/xml");
  if (tree.querySelector("parsererror")) throw new Error("This browser cannot read the alert's XML. Correct it instead.");
  const alert = tree.documentElement;
  // The authority's signature would no longer hold.
  for (const signature of childrenOf(alert, "Signature")) signature.remove();
  set(alert, "identifier", randomName());
  set(alert, "sender", session().sender);
  set(alert, "sent", capTime(now()));
  set(alert, "msgType", "Update");
  set(alert, "references", referenceTo(original), AFTER_REFERENCES);
  // A block that ends before the others is a phase that is meant to pass.
  const ends = original.blocks.map((block) => (block.expires ? Date.parse(block.expires) : Infinity));
  childrenOf(alert, "info").forEach((info, index) => {
    if (ends[index] === Math.max(...ends)) set(info, "expires", capTime(end), AFTER_EXPIRES);
  });
  return serialise(tree);
}

/** By its byte-order mark or its declaration, and as Windows-1252 if it is not the UTF-8 that it claims. @param {ArrayBuffer} bytes */
function decode(bytes) {
  const start = new TextDecoder("windows-1252").decode(bytes.slice(0, 200));
  const declared = /^[^>]*encoding\s*=\s*["']((?!utf)[\w.-]+)/i.exec(start)?.[1];
  const wide = /^(ÿþ|<\0)/.test(start) ? "utf-16le" : /^(þÿ|\0<)/.test(start) ? "utf-16be" : null;
  /** @type {string} */
  let text;
  try {
    text = new TextDecoder(wide ?? declared ?? "utf-8", { fatal: true }).decode(bytes);
  } catch {
    text = new TextDecoder("windows-1252").decode(bytes);
  }
  return text.trimStart().replace(/^<\?xml[^>]*>/, "");
}

/** Whether someone has pasted XML where words belong. @param {string} text */
export const looksLikeCap = (text) => /<(\w+:)?(alert|msgType|identifier)[\s>]|emergency:cap:/.test(text);
