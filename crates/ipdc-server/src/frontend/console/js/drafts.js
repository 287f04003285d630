// The one form that has been begun and not sent. A new form is always empty, so this is the only way back to it.

import { storedToken } from "./api.js";
import { element, find } from "./dom.js";
import { clearProblem, goHome, show } from "./screen.js";

/** @type {{ form: HTMLElement, notice: string, resume: () => void } | null} */
let unsent = null;

// It is only in this page's memory, so the browser asks before Back or a reload loses it.
addEventListener("beforeunload", (event) => {
  if (unsent && storedToken()) event.preventDefault();
});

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
  const [title, resume] = [find(form, "h1").textContent, () => show(form, isDrill)];
  // Enter in a field must do nothing at all.
  form.addEventListener("submit", (event) => event.preventDefault());
  form.addEventListener("input", () => {
    if (unsent?.form !== form) unsent = { form, notice: `Begun, and not sent: ${title}`, resume };
    clearProblem(form);
  });
  const finish = () => {
    if (unsent?.form === form) dropDraft();
  };
  /** Only the same review can be sent again without harm. @param {() => void} showReview */
  const unsure = (showReview) => {
    unsent = { form, notice: `It is NOT KNOWN whether this went out: ${title}`, resume: showReview };
    const text = "This may have gone out already. Look for it in the list before you send it anew, or it sounds twice.";
    if (!form.querySelector(".unsure")) find(form, "h1").after(element("p", { className: "caution unsure" }, text));
  };
  find(form, "[name=discard]").onclick = () => {
    finish();
    goHome();
  };
  resume();
  return { back: resume, done: finish, unsure };
}
