// The emergencies that wait for a second person.

/** @import { Approval, Message } from "./types.js" */
import { change, getLarge, may, session } from "./api.js";
import { button, element, find, redraw } from "./dom.js";
import { ReviewScreen, report } from "./review.js";
import { attempt, goHome, showProblem } from "./screen.js";
import { MINUTE, clock, now } from "./time.js";
import { audienceOf, headlineOf, kindOf } from "./words.js";

/** For how long after it would have lapsed an officer is shown that their own request did not go out. */
const REMINDER_TIME = 60 * MINUTE;

/** @param {HTMLElement} section @param {Approval[]} approvals */
export function showApprovals(section, approvals) {
  const hasFailed = (/** @type {Approval} */ { state, author, decided_by, expires_at }) =>
    state !== "approved" && author === session().token && decided_by !== author && now() < Date.parse(expires_at) + REMINDER_TIME;
  const shown = approvals.filter((each) => each.state === "waiting" || hasFailed(each));
  section.hidden = shown.length === 0;
  redraw(find(section, "ul"), shown, () => shown.map(card));
}

/** @param {Approval} approval */
function card(approval) {
  const { message, state, author } = approval;
  const [headline, isWaiting] = [headlineOf(message), state === "waiting"];
  const fate = isWaiting ? `waits until ${clock(approval.expires_at)}` : approval.decided_by ? `rejected by ${approval.decided_by}` : "nobody approved it in time";
  const name = author === session().token ? "Open" : "Review";
  return element(
    "li",
    { className: `card ${message.drill ? "drill" : "waiting"}` },
    element("p", { className: "state" }, message.drill && element("span", { className: "badge drill" }, "DRILL"), element("span", { className: "badge waiting" }, "Not sent"), element("span", {}, fate)),
    element("h3", { dir: "auto" }, headline),
    element("p", { className: "hint" }, `${audienceOf(message)} · asked by ${author} at ${clock(approval.requested_at)}`),
    isWaiting && may("emergency") && element("div", { className: "buttons" }, button(name, () => open(approval), { ariaLabel: `${name}: ${headline}` })),
  );
}

/** @param {Approval} listed */
async function open({ id, author, message }) {
  const [headline, isOwn] = [headlineOf(message), author === session().token];
  const screen = new ReviewScreen({ title: isOwn ? `Your request: “${headline}”` : `Approve “${headline}” from ${author}?`, isDrill: message.drill });
  const reject = button(isOwn ? "Withdraw the request" : "Reject it", () =>
    attempt(screen.element, async () => {
      await change({ method: "POST", path: `approvals/${id}/reject` });
      goHome({ tone: "plain", isDrill: message.drill, text: `${isOwn ? "Withdrawn" : "Rejected"}, and not sent: “${headline}”` });
    }),
  );
  try {
    const { plan, refusal } = /** @type {Approval} */ (await getLarge(`approvals/${id}`));
    if (!plan) throw new Error(refusal);
    const cautions = [...(isOwn ? ["Another person has to approve this, with their own token."] : []), ...(message.warnings ?? [])];
    screen.body.replaceChildren(...(await screen.describe(plan, cautions)));
    const approve = async () => report(/** @type {Message} */ (await change({ method: "POST", path: `approvals/${id}/approve` })));
    if (isOwn) screen.offer(null, reject);
    else if (screen.element.isConnected) screen.offerAct(plan, `Approve and send the ${kindOf(message)}`, approve, reject);
  } catch (error) {
    screen.body.replaceChildren();
    screen.offer(null, reject);
    showProblem(screen.element, error, "This cannot be approved: ");
  }
}
