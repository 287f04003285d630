// A warning's words, in each language.

/** @import { Texts } from "./types.js" */
import { looksLikeCap } from "./cap.js";
import { field, find, fromTemplate } from "./dom.js";
import { FieldError } from "./screen.js";
import { languageName } from "./words.js";

const FIELDS = /** @type {const} */ (["event", "headline", "description", "instruction"]);
/** What is offered beside the operator's own languages. */
const COMMON = "ar bg bn cs da de el en es et fa fi fr he hi hr hu id it ja ko lt lv nl no pl pt ro ru sk sl sq sr sv sw th tl tr uk ur vi zh".split(" ");
/** What a word processor or a slip leaves in a field that looks empty. */
const INVISIBLE = /^[\s\p{Cc}\p{Cf}]*$/u;

export class TextFields {
  /** @type {Map<string, HTMLElement>} */
  #sets = new Map();
  #form;

  /** @param {HTMLElement} form @param {string[]} languages */
  constructor(form, languages) {
    this.#form = form;
    for (const language of languages) this.#open(language);
    const others = field(form, "language");
    const options = COMMON.filter((tag) => !languages.includes(tag)).map((tag) => new Option(languageName(tag), tag));
    others.append(...options.sort((a, b) => a.text.localeCompare(b.text)));
    find(form, "[name=add-language]").onclick = () => (others.value ? field(this.#open(others.value), "event") : others).focus();
  }

  /** @param {string} language */
  #open(language) {
    const known = this.#sets.get(language);
    if (known) return known;
    const set = fromTemplate("texts");
    find(set, "legend").textContent = languageName(language);
    for (const name of FIELDS) field(set, name).lang = language;
    find(this.#form, ".texts").append(set);
    this.#sets.set(language, set);
    return set;
  }

  /** Has these stand in place of all that was there. @param {Texts[]} all */
  fill(all) {
    for (const { language } of all) this.#open(language);
    for (const [language, set] of this.#sets) {
      const texts = all.find((each) => each.language === language);
      for (const name of FIELDS) field(set, name).value = texts?.[name] ?? "";
    }
  }

  /** Those of each language that has any, whole or not. */
  begun() {
    const all = [...this.#sets].map(([language, set]) => {
      const texts = { language, event: "", headline: "", description: "", instruction: "" };
      for (const name of FIELDS) texts[name] = INVISIBLE.test(field(set, name).value) ? "" : field(set, name).value.trim();
      return texts;
    });
    return all.filter((texts) => FIELDS.some((name) => texts[name]));
  }

  /** The same, once each is whole. */
  read() {
    const all = this.begun();
    if (all.length === 0) throw new FieldError(field(this.#form, "event"), "Write the warning in at least one language.");
    for (const texts of all) {
      const control = (/** @type {string} */ name) => field(this.#open(texts.language), name);
      const pasted = FIELDS.find((name) => looksLikeCap(texts[name]));
      if (pasted) throw new FieldError(control(pasted), "This is CAP, and handsets would show its tags. Save it as a file, and choose that at the top.");
      const missing = FIELDS.slice(0, 2).find((name) => !texts[name]);
      if (missing) throw new FieldError(control(missing), `Give the ${missing} in ${languageName(texts.language)}, or leave that language empty.`);
    }
    return all;
  }
}
