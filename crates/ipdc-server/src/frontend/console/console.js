// Signing in, and the way to each screen.

import { Refusal, may, session, signIn, signOut, storedToken } from "./js/api.js";
import { button, element, field, find, fromTemplate, present } from "./js/dom.js";
import { openLog } from "./js/log.js";
import { writeOther } from "./js/other.js";
import { Overview } from "./js/overview.js";
import { goHome, setHome, show, showProblem } from "./js/screen.js";
import { causeOf } from "./js/words.js";
import { writeWarning } from "./js/write.js";

function start() {
  const overview = new Overview();
  setHome((notice) => overview.open(notice));
  const ways = present([
    button("Warnings", () => goHome()),
    may("emergency") && button("New warning", () => writeWarning(false), { className: "urgent" }),
    may("emergency") && button("New drill", () => writeWarning(true)),
    may("publish") && button("Other message", () => writeOther()),
    may("read") && button("Log", openLog),
  ]);
  find(document, "#navigation").replaceChildren(...ways);
  find(document, "#account").replaceChildren(element("span", {}, session().token), button("Sign out", () => signOut()));
  goHome();
}

/** @param {string | null} reason why the officer is here again */
function askForToken(reason) {
  const form = fromTemplate("sign-in");
  const token = field(form, "token");
  token.value = storedToken() ?? "";
  form.onsubmit = async (event) => {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    const cause = await enter(token.value.trim());
    form.ariaBusy = null;
    if (cause) showProblem(form, cause);
  };
  show(form);
  if (reason) showProblem(form, reason);
  else token.focus();
}

/** Returns why it could not sign in, if it could not. @param {string} token */
async function enter(token) {
  try {
    await signIn(token);
  } catch (error) {
    if (!(error instanceof Refusal && error.status === 401)) return causeOf(error);
    sessionStorage.removeItem("token");
    return "This token is not valid.";
  }
  start();
  return null;
}

// A file that is dropped beside the form would take the page's place.
for (const name of /** @type {const} */ (["dragover", "drop"])) {
  document.addEventListener(name, (event) => {
    if (event.dataTransfer?.types.includes("Files")) event.preventDefault();
  });
}

const [token, reason] = [storedToken(), sessionStorage.getItem("reason")];
sessionStorage.removeItem("reason");
const cause = token ? await enter(token) : reason;
if (!token || cause) askForToken(cause);
