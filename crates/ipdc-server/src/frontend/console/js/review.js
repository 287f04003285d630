// The only place from which anything is sent: a dry run, its plan on screen, and a deliberate act.

/** @import { ApiRequest, Job, Message, Plan } from "./types.js" */
/** @import { Child } from "./dom.js" */
import { NoAnswer, Refusal, change, get, randomName } from "./api.js";
import { button, element, present } from "./dom.js";
import { describeStep, ends } from "./plan.js";
import { clearProblem, goHome, markDrill, show, showProblem } from "./screen.js";
import { MINUTE, now } from "./time.js";
import { audienceOf, headlineOf, isEmergency, isForEveryone, isLive, keyOf } from "./words.js";

/** Times count from the review, so an old one would send a warning that is partly over. */
const REVIEW_LIFE = 5 * MINUTE;
const HAS_ENDED = "The warning has ended meanwhile.";

/** A store that fails while it commits may have kept the change. @param {unknown} error */
const leavesDoubt = (error) => error instanceof NoAnswer || (error instanceof Refusal && error.status >= 500);

/** The screen of a review: a heading, what is reviewed, and what can be done. */
export class ReviewScreen {
  body = element("div", {}, element("p", { className: "hint" }, "Checking…"));
  #actions = element("div", { className: "actions" });
  #back;

  /** @param {Pick<Job, "title" | "isDrill" | "back" | "controls">} job */
  constructor({ title, isDrill, back, controls }) {
    this.#back = button(back ? "Back to the form" : "Back, and change nothing", () => (back ?? goHome)());
    const problem = element("div", { className: "problem", role: "alert", hidden: true });
    this.element = element("div", { className: "review" }, element("h1", {}, title), controls, this.body, problem, this.#actions);
    this.offer();
    show(this.element, isDrill);
  }

  /** @param {Child} [confirmation] @param {...Child} buttons */
  offer(confirmation, ...buttons) {
    this.#actions.replaceChildren(...present([confirmation, element("div", { className: "buttons" }, ...buttons, this.#back)]));
  }

  /** What shows a plan. @param {Plan} plan @param {string[]} cautions */
  async describe({ steps }, cautions) {
    const obstacle = steps.find((step) => step.obstacle)?.obstacle;
    const all = obstacle ? [`The broadcast is not going out: ${obstacle}. This waits until it does.`, ...cautions] : cautions;
    return [...all.map((text) => element("p", { className: "caution" }, text)), ...(await Promise.all(steps.map(describeStep)))];
  }

  /**
   * Offers the act. One that puts anything before people needs a tick first, so no single key or click does it.
   * @param {Plan} plan
   * @param {string} verb
   * @param {() => Promise<void>} act
   * @param {...Child} others
   */
  offerAct({ steps }, verb, act, ...others) {
    const shown = steps.filter((step) => !ends(step)).map((step) => step.message);
    const isDrill = steps.every((step) => step.message.drill);
    const tick = element("input", { type: "checkbox" });
    const audience = shown.some(isForEveryone) ? "EVERYONE" : shown.map(audienceOf).join("; ");
    const promise = isDrill ? "This is a drill" : shown.some(isEmergency) ? "This is a real warning" : "This is a real message";
    const confirmation = shown.length > 0 && element("label", { className: "confirm" }, tick, ` ${promise}, for ${audience}. I have checked it.`);
    const send = button(verb, async () => {
      if (send.ariaDisabled === "true") return;
      if (confirmation && !tick.checked) return showProblem(this.element, "Tick the box to confirm. Nothing has been sent.");
      send.ariaDisabled = "true";
      clearProblem(this.element);
      try {
        await act();
      } catch (error) {
        this.#explain(error, verb);
      }
      send.ariaDisabled = null;
    }, { className: "danger" });
    markDrill(isDrill);
    this.offer(confirmation, send, ...others);
  }

  /** @param {unknown} error @param {string} verb */
  #explain(error, verb) {
    const isUnsure = leavesDoubt(error);
    const lead = isUnsure ? `It is NOT KNOWN whether this went out. Press “${verb}” again: it cannot go out twice. ` : "Nothing was sent: ";
    if (this.element.isConnected) showProblem(this.element, error, lead);
    else goHome({ tone: "bad", text: isUnsure ? `It is NOT KNOWN whether “${verb}” worked. Look for it in the list.` : `“${verb}” was refused.` });
  }
}

/** Goes to the list, and says what has come of a change. @param {Message} message */
export function report(message) {
  const [name, isDrill] = [`“${headlineOf(message)}”`, message.drill];
  if (message.approval) goHome({ tone: "bad", isDrill, text: `NOT SENT YET: ${name} waits for a second person's approval.` });
  else if (message.off_air_reason) goHome({ tone: "bad", isDrill, text: `${name} is stored, but was NOT ON AIR at once: ${message.off_air_reason}. The service keeps trying.` });
  else goHome({ tone: "good", isDrill, text: `${{ launch: "Sent", fetch: "Sent", cancel: "Cancelled", remove: "Removed" }[message.action]}: ${name}` });
}

/** What an officer has written about one version must not replace another. @param {Message} original */
async function checkUnchanged(original) {
  const current = /** @type {Message} */ (await get(`messages/${keyOf(original)}`));
  if (!isLive(current)) throw new Error(HAS_ENDED);
  if (current.version !== original.version) {
    throw new Error(`Someone has changed this meanwhile, and it is still live as “${headlineOf(current)}”. Open it again from the list.`);
  }
}

/** @param {Job} job */
export function review(job) {
  const screen = new ReviewScreen(job);
  let latest = 0;

  async function plan() {
    const own = ++latest;
    screen.offer();
    clearProblem(screen.element);
    try {
      const request = await job.request();
      // After the dry run, whose basis refuses whatever changes from then on.
      const tried = change(request, { dry_run: "true" }).finally(() => job.followsUp && checkUnchanged(job.followsUp));
      const answer = /** @type {Message & { plan: Plan }} */ (await tried);
      if (job.followsUp && answer.plan.steps.slice(0, 1).some(ends)) throw new Error(HAS_ENDED);
      if (job.check) answer.plan.steps.slice(0, 1).forEach(job.check);
      const refused = (answer.entries ?? []).filter((entry) => entry.error).map((entry) => `Left out: ${entry.alert ?? "an entry"}: ${entry.error}`);
      const parts = await screen.describe(answer.plan, [...(job.cautions ?? []), ...(answer.warnings ?? []), ...refused]);
      if (own !== latest || !screen.element.isConnected) return;
      screen.body.replaceChildren(...parts);
      if (answer.plan.steps.length > 0) offer(request, answer.plan);
      else showProblem(screen.element, `“${headlineOf(answer)}” has been published before, so this would change nothing.`);
    } catch (error) {
      if (own !== latest) return;
      screen.body.replaceChildren();
      screen.offer(null, error instanceof Refusal && error.status < 500 ? null : button("Check again", () => plan()));
      showProblem(screen.element, error, "This cannot be sent: ");
    }
  }

  /** The very bytes that were reviewed are sent, under one key however often. @param {ApiRequest} request @param {Plan} reviewed */
  function offer(request, reviewed) {
    const [key, reviewedAt] = [randomName(), now()];
    let wasTried = false;
    const verb = (reviewed.steps.every(ends) && job.endingVerb) || job.verb;
    screen.offerAct(reviewed, reviewed.needs_approval ? "Ask for approval" : verb, async () => {
      if (!wasTried && !reviewed.steps.every(ends) && now() > reviewedAt + REVIEW_LIFE) {
        await plan();
        return showProblem(screen.element, "Nothing was sent, because this review was old. It is new now: check the times, and confirm again.");
      }
      wasTried = true;
      // A cancel must work whatever has changed meanwhile.
      const answer = await change(request, reviewed.steps.every(ends) ? {} : { basis: reviewed.basis }, key).catch((error) => {
        if (leavesDoubt(error)) job.unsure?.(() => show(screen.element, job.isDrill));
        throw error;
      });
      job.done?.();
      report(/** @type {Message} */ (answer));
    });
  }

  job.controls?.addEventListener("change", () => plan());
  plan();
}
