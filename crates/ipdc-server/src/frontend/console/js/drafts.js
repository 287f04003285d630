// The one form that has been begun and not sent. A new form is always empty, so this is the only way back to it.

import { find } from "./dom.js";
import { clearProblem, goHome, show } from "./screen.js";

/** @type {{ title: string, resume: () => void } | null} */
let unsent = null;

export const unsentDraft = () => unsent;

export function dropDraft() {
  unsent = null;
}

/**
 * Shows a form, and returns what shows it again as it was left.
 * @param {HTMLElement} form
 * @param {boolean} isDrill
 */
export function openForm(form, isDrill) {
  const resume = () => show(form, isDrill);
  // Enter in a field must do nothing at all.
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", () => {
    unsent = { title: find(form, "h1").textContent, resume };
    clearProblem(form);
  });
  const finish = () => {
    if (unsent?.resume === resume) dropDraft();
  };
  find(form, "[name=discard]").onclick = () => {
    finish();
    goHome();
  };
  resume();
  return { back: resume, done: finish };
}
