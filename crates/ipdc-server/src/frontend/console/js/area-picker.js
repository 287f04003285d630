// Who is warned. Nothing is chosen at first, so "everyone" is never what is left when the officer forgets.

/** @import { Area, Point } from "./types.js" */
import { arrange, choice, element, field, find, findAs, fromTemplate } from "./dom.js";
import { AreaMap } from "./map.js";
import { distance } from "./projection.js";
import { FieldError } from "./screen.js";
import { counted } from "./words.js";

/** The districts that are offered at once, beside those that are chosen. */
const OFFERED = 12;
const MAX_KILOMETRES = 5000;

/** Without accents and capitals, so that `zur` finds Zürich. @param {string} text */
const plain = (text) => text.normalize("NFD").replace(/\p{Mark}/gu, "").toLowerCase();

/** @param {string} text @returns {Point | null} */
function parsePoint(text) {
  const match = /^\s*([-+]?\d+(?:\.\d+)?)\s*[,;\s]\s*([-+]?\d+(?:\.\d+)?)\s*$/.exec(text.replaceAll("−", "-"));
  const [latitude, longitude] = [Number(match?.[1]), Number(match?.[2])];
  return Math.abs(latitude) <= 90 && Math.abs(longitude) <= 180 ? [latitude, longitude] : null;
}

/** @param {Point} point */
const pointText = (point) => point.map((degrees) => degrees.toFixed(5)).join(", ");

export class AreaPicker {
  element = fromTemplate("area-picker");
  #corners = field(this.element, "corners");
  #centre = field(this.element, "centre");
  #radius = field(this.element, "radius");
  #options;
  #map;
  #current;

  /** @param {Area[]} districts @param {{ areas: Area[], names: string }} [current] those of the warning that is corrected */
  constructor(districts, current) {
    this.#current = current;
    const names = new Set(current?.areas.map((area) => area.name));
    this.#options = districts.map((district) => {
      const box = element("input", { type: "checkbox", checked: names.has(district.name) });
      return { district, box, label: element("label", {}, box, ` ${district.name}`), words: plain(district.name ?? "") };
    });
    this.#map = new AreaMap(districts);
    this.#map.onPick = (point, district) => this.#pick(point, district);
    this.element.append(this.#map.element);

    if (districts.length === 0) find(this.element, "[data-for=districts]").remove();
    if (current) {
      find(this.element, "[data-for=same] span").textContent = `As it is: ${current.names}`;
      this.#radio("same").checked = true;
    } else {
      find(this.element, "[data-for=same]").remove();
    }
    find(this.element, "[name=undo]").onclick = () => {
      this.#corners.value = this.#lines().slice(0, -1).join("\n");
      this.#update();
    };
    this.element.addEventListener("input", () => this.#update());
    // Typed coordinates may lie anywhere, so the map follows them.
    for (const control of [this.#corners, this.#centre, this.#radius]) {
      control.addEventListener("change", () => this.#map.fit(this.#update(), 2));
    }
    this.#update();
  }

  /** The areas that are chosen. None stands for everyone. */
  read() {
    const kind = choice(this.element, "area");
    if (kind === null) throw new FieldError(field(this.element, "area"), "Choose who is warned.");
    const areas = this.#areas(kind);
    if (kind === "districts" && areas.length === 0) throw new FieldError(field(this.element, "find"), "Choose at least one district.");
    if (kind === "polygon") {
      const wrong = this.#lines().find((line) => !parsePoint(line));
      if (wrong) throw new FieldError(this.#corners, `“${wrong}” is not a latitude and a longitude, like 46.23, 7.36.`);
      if (areas.length === 0) throw new FieldError(this.#corners, "A polygon needs at least three corners.");
    }
    if (kind === "circle") {
      if (!parsePoint(this.#centre.value)) throw new FieldError(this.#centre, "Give a latitude and a longitude, like 46.23, 7.36.");
      if (areas.length === 0) throw new FieldError(this.#radius, `Give a radius from 0.1 to ${MAX_KILOMETRES} km.`);
    }
    if (["polygon", "circle"].includes(kind) && !areas[0]?.name) throw new FieldError(field(this.element, "area-name"), "Give the area a name.");
    return areas;
  }

  /** @param {string} value */
  #radio(value) {
    return findAs(this.element, `[name=area][value=${value}]`, HTMLInputElement);
  }

  #lines() {
    return this.#corners.value.split("\n").filter((line) => line.trim());
  }

  #points() {
    return this.#lines().map(parsePoint).filter((point) => point !== null);
  }

  /** As much as is whole so far. @param {string | null} kind @returns {Area[]} */
  #areas(kind) {
    const drawn = { name: field(this.element, "area-name").value.trim(), polygons: [], circles: [], geocodes: [] };
    const [centre, radius] = [parsePoint(this.#centre.value), Number(this.#radius.value.replace(",", "."))];
    switch (kind) {
      case "same":
        return this.#current?.areas ?? [];
      case "districts":
        return this.#options.filter(({ box }) => box.checked).map(({ district }) => district);
      case "polygon":
        return new Set(this.#points().map(String)).size >= 3 ? [{ ...drawn, polygons: [this.#points()] }] : [];
      case "circle":
        return centre && radius >= 0.1 && radius <= MAX_KILOMETRES ? [{ ...drawn, circles: [[...centre, radius]] }] : [];
      default:
        return [];
    }
  }

  /** @param {Point} point @param {Area} [district] */
  #pick(point, district) {
    const [kind, centre] = [choice(this.element, "area"), parsePoint(this.#centre.value)];
    const option = this.#options.find((each) => each.district === district);
    if (kind === "polygon") {
      this.#corners.value = [...this.#lines(), pointText(point)].join("\n");
    } else if (kind === "circle" && centre && !this.#radius.value) {
      this.#radius.value = distance(centre, point).toFixed(1);
    } else if (kind === "circle") {
      [this.#centre.value, this.#radius.value] = [pointText(point), ""];
    } else if (option && (kind === "districts" || kind === null)) {
      this.#radio("districts").checked = true;
      option.box.checked = !option.box.checked;
    }
    this.element.dispatchEvent(new Event("input", { bubbles: true }));
  }

  /** Returns a box round what the map now shows. */
  #update() {
    const kind = choice(this.element, "area");
    for (const part of this.element.querySelectorAll("[data-when]")) {
      part.toggleAttribute("hidden", !part.getAttribute("data-when")?.split(" ").includes(kind ?? ""));
    }
    const wanted = plain(field(this.element, "find").value.trim());
    const found = this.#options.filter(({ words }) => words.includes(wanted));
    const offered = new Set(found.slice(0, OFFERED));
    const isShown = (/** @type {typeof found[number]} */ option) => offered.has(option) || option.box.checked || option.box === document.activeElement;
    arrange(find(this.element, ".districts"), this.#options.filter(isShown).map(({ label }) => label));

    const areas = this.#areas(kind);
    const more = found.length > OFFERED ? `Type to find the ${counted(found.length - OFFERED, "other")}. ` : found.length === 0 ? "No district has that name. " : "";
    find(this.element, ".chosen").textContent = `${more}Chosen: ${this.#areas("districts").map((area) => area.name).join(", ") || "none"}.`;
    this.#map.element.classList.toggle("everyone", kind === "everyone" || (kind === "same" && areas.length === 0));
    const corners = kind === "polygon" ? this.#points() : [parsePoint(this.#centre.value)].filter((point) => point !== null && kind === "circle");
    return this.#map.draw(areas, /** @type {Point[]} */ (corners));
  }
}
