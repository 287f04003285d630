// Text reaches the page only as text nodes and attribute values, never as markup.

/** @typedef {Node | string | false | null | undefined} Child */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Partial<HTMLElementTagNameMap[Tag]>} [properties]
 * @param {...Child} children
 */
export function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...present(children));
  return /** @type {HTMLElementTagNameMap[Tag]} */ (made);
}

/** @param {Child[]} children */
export function present(children) {
  return /** @type {(Node | string)[]} */ (children.filter(Boolean));
}

/**
 * @param {string} text
 * @param {() => unknown} onclick
 * @param {Partial<HTMLButtonElement>} [properties]
 */
export function button(text, onclick, properties = {}) {
  return element("button", { type: "button", onclick, ...properties }, text);
}

/**
 * @template {Element} Found
 * @param {ParentNode} within
 * @param {string} selector
 * @param {new () => Found} type
 */
export function findAs(within, selector, type) {
  const found = within.querySelector(selector);
  if (!(found instanceof type)) throw new Error(`The page has no ${selector}.`);
  return found;
}

/** @param {ParentNode} within @param {string} selector */
export const find = (within, selector) => findAs(within, selector, HTMLElement);

/** @param {ParentNode} within @param {string} name */
export function field(within, name) {
  return /** @type {HTMLInputElement | HTMLSelectElement | HTMLTextAreaElement} */ (find(within, `[name="${name}"]`));
}

/** The value of the radio button that is checked, if one is. @param {ParentNode} within @param {string} name */
export function choice(within, name) {
  const checked = within.querySelector(`[name="${name}"]:checked`);
  return checked instanceof HTMLInputElement ? checked.value : null;
}

/** A new copy of one of the page's templates, so that nothing is left over from the last. @param {string} id */
export function fromTemplate(id) {
  return find(document.importNode(findAs(document, `#${id}`, HTMLTemplateElement).content, true), "*");
}

/**
 * Gives `parent` these children, and moves as few as it can: a move would take the focus away.
 * @param {HTMLElement} parent
 * @param {HTMLElement[]} children
 */
export function arrange(parent, children) {
  const [wanted, focused] = [new Set(children), document.activeElement];
  for (const child of [...parent.children]) {
    if (child instanceof HTMLElement && !wanted.has(child)) child.remove();
  }
  let next = parent.firstElementChild;
  for (const child of children) {
    if (child === next) next = child.nextElementSibling;
    else parent.insertBefore(child, next);
  }
  if (focused instanceof HTMLElement && focused.isConnected && focused !== document.activeElement) focused.focus();
}

/** @type {WeakMap<HTMLElement, string>} */
const drawn = new WeakMap();

/**
 * Fills `parent` anew, but only if `facts` have changed. So a refresh loses no click, focus or selection.
 * @param {HTMLElement} parent
 * @param {unknown} facts
 * @param {() => Child[]} draw
 */
export function redraw(parent, facts, draw) {
  const json = JSON.stringify(facts);
  if (drawn.get(parent) !== json) parent.replaceChildren(...present(draw()));
  drawn.set(parent, json);
}

/** @param {string} caption @param {string[]} headings @param {Child[][]} rows */
export function table(caption, headings, rows) {
  const head = element("tr", {}, ...headings.map((heading) => element("th", { scope: "col" }, heading)));
  const cell = (/** @type {Child} */ content, /** @type {number} */ column) => {
    const made = element("td", {}, content);
    // On a narrow screen the row is a list, and each cell needs its heading beside it.
    made.dataset["heading"] = headings[column];
    return made;
  };
  const body = rows.map((row) => element("tr", {}, ...row.map(cell)));
  return element("table", {}, element("caption", { className: "unseen" }, caption), element("thead", {}, head), element("tbody", {}, ...body));
}
