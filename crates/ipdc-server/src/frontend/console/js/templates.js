// Saved templates, in the form of a warning.

/** @import { Template } from "./types.js" */
import { change, get } from "./api.js";
import { field, find } from "./dom.js";
import { FieldError, attempt } from "./screen.js";

/**
 * @param {HTMLElement} form
 * @param {() => Template} read what the form has
 * @param {(template: Template) => void} fill
 */
export function offerTemplates(form, read, fill) {
  const [list, name] = [field(form, "template"), field(form, "template-name")];
  /** @type {Map<string, Template>} */
  let templates = new Map();

  async function load() {
    const page = /** @type {{ templates: Record<string, Template> }} */ (await get("templates"));
    templates = new Map(Object.entries(page.templates));
    const names = [...templates.keys()].sort((a, b) => a.localeCompare(b));
    list.replaceChildren(new Option(names.length > 0 ? "Choose…" : "None is saved", ""), ...names.map((each) => new Option(each, each)));
  }

  /** @param {"PUT" | "DELETE"} method @param {string} outcome */
  const store = (method, outcome) => async () => {
    const chosen = name.value.trim();
    // A browser takes dots in a path for a step up.
    if (/^\.{0,2}$/.test(chosen)) throw new FieldError(name, "Give the template a name.");
    await change({ method, path: `templates/${encodeURIComponent(chosen)}`, body: method === "PUT" ? JSON.stringify(read()) : undefined });
    find(form, ".kept").textContent = `“${chosen}” is ${outcome}.`;
    await load();
  };

  find(form, "[name=save-template]").onclick = () => attempt(form, store("PUT", "saved"));
  find(form, "[name=delete-template]").onclick = () => attempt(form, store("DELETE", "deleted"));
  find(form, "[name=use-template]").onclick = () => {
    const template = templates.get(list.value);
    if (!template) return list.focus();
    fill(template);
    name.value = list.value;
    form.dispatchEvent(new Event("input"));
  };
  // A warning can be written without them.
  load().catch(() => list.replaceChildren(new Option("They could not be loaded", "")));
}
