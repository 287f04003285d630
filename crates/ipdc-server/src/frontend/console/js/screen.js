// One screen at a time, and the ways in which a screen tells the officer something.

import { element, find } from "./dom.js";
import { causeOf } from "./words.js";

/** Something in a form that the officer has to put right. */
export class FieldError extends Error {
  /** @param {HTMLElement} control @param {string} cause */
  constructor(control, cause) {
    super(cause);
    this.control = control;
  }
}

/** @typedef {{ text: string, tone: "good" | "bad" | "plain", isDrill?: boolean }} Notice */

/** @type {(notice?: Notice) => void} */
let home = () => {};
let title = "";

/** @param {typeof home} open */
export function setHome(open) {
  home = open;
}

/** Goes to the list, with word of what has just happened. @param {Notice} [notice] */
export const goHome = (notice) => home(notice);

/**
 * Shows a screen. The focus goes to its heading, so that a key which is still held presses nothing.
 * @param {HTMLElement} screen
 * @param {boolean} [isDrill]
 */
export function show(screen, isDrill = false) {
  find(document, "#screen").replaceChildren(screen);
  const heading = find(screen, "h1");
  title = heading.textContent;
  markDrill(isDrill);
  heading.tabIndex = -1;
  heading.focus({ preventScroll: true });
  scrollTo(0, 0);
}

/** @param {boolean} isDrill */
export function markDrill(isDrill) {
  document.body.classList.toggle("drill", isDrill);
  find(document, "#drill-banner").hidden = !isDrill;
  setTitle();
}

/** Says on every screen that the service cannot be reached, or with `null` that it can. @param {string | null} text */
export function markConnection(text) {
  const banner = find(document, "#connection");
  if (banner.textContent !== (text ?? "")) banner.textContent = text;
  banner.hidden = text === null;
  document.body.classList.toggle("stale", text !== null);
  setTitle();
}

function setTitle() {
  const { classList } = document.body;
  const marks = [classList.contains("stale") && "NO CONNECTION", classList.contains("drill") && "DRILL"];
  document.title = [...marks, title, "ipdc"].filter(Boolean).join(" · ");
}

/**
 * Shows what has gone wrong where the officer is looking: beside its field, or else beside the buttons.
 * @param {HTMLElement} screen
 * @param {unknown} error
 * @param {string} [lead] what goes before the cause
 */
export function showProblem(screen, error, lead = "") {
  clearProblem(screen);
  if (error instanceof FieldError) {
    const note = element("p", { className: "problem field", id: "field-problem", role: "alert" }, error.message);
    (error.control.closest("fieldset.choices, label") ?? error.control).after(note);
    error.control.ariaInvalid = "true";
    error.control.setAttribute("aria-describedby", note.id);
    error.control.focus({ preventScroll: true });
    note.scrollIntoView({ block: "center" });
    return;
  }
  const box = find(screen, ".problem");
  Object.assign(box, { hidden: false, tabIndex: -1, textContent: lead + causeOf(error) });
  // Each arrow key in a list brings a new review, so a refusal must not take the keyboard away in mid-choice.
  if (!(document.activeElement instanceof HTMLSelectElement)) box.focus({ preventScroll: true });
  box.scrollIntoView({ block: "center" });
}

/** @param {HTMLElement} screen */
export function clearProblem(screen) {
  screen.querySelector(".problem.field")?.remove();
  for (const control of screen.querySelectorAll("[aria-invalid]")) {
    control.removeAttribute("aria-invalid");
    control.removeAttribute("aria-describedby");
  }
  find(screen, ".problem").hidden = true;
}

/** Runs what a button does, and shows on its screen why that has failed. @param {HTMLElement} screen @param {() => unknown} work */
export async function attempt(screen, work) {
  clearProblem(screen);
  try {
    await work();
  } catch (error) {
    showProblem(screen, error);
  }
}
