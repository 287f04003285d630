// A map in SVG: the districts, an area on top of them, and tiles behind both if the operator has a server for those.

/** @import { Area, Point } from "./types.js" */
/** @import { Box } from "./projection.js" */
import { getLarge, session } from "./api.js";
import { button, element } from "./dom.js";
import { WORLD, enclosing, outline, project, unproject } from "./projection.js";

/** The map is this many times as wide as it is high, and at least so many units wide, which is about 2 km. */
const ASPECT = 4 / 3;
const MIN_SPAN = 50;
/** A pointer that has moved this many pixels is dragging, and picks nothing. */
const DRAG = 5;
/** A district has its name on the map once it takes up this share of the width. */
const NAMED_SHARE = 0.12;

/** @type {Promise<Area[]> | null} */
let loaded = null;

export function loadDistricts() {
  loaded ??= getLarge("districts").then((page) => /** @type {{ districts: Area[] }} */ (page).districts);
  return loaded.catch((error) => {
    loaded = null;
    throw error;
  });
}

/**
 * @template {keyof SVGElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Record<string, string | number>} [attributes]
 * @param {...(Node | string)} children
 */
function shape(tag, attributes = {}, ...children) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, String(value));
  made.append(...children);
  return made;
}

export class AreaMap {
  /** Called with the place that was picked, and the district there. @type {(point: Point, district?: Area) => void} */
  onPick = () => {};
  #view = { x: WORLD / 2, y: WORLD / 2, span: WORLD };
  #tiles = shape("g");
  #area = shape("g", { class: "area" });
  #names = shape("g", { class: "names" });
  #position = element("span");
  #meridian;
  #districts;
  #svg;

  /** @param {Area[]} districts @param {Area[]} [areas] what it is to show. Without any it is for picking. */
  constructor(districts, areas) {
    const [first] = [...districts, ...(areas ?? [])];
    this.#meridian = first?.polygons[0]?.[0]?.[1] ?? first?.circles[0]?.[1] ?? 0;
    this.#districts = districts.map((district) => {
      const { paths, box } = outline(district, this.#meridian);
      return { district, box, path: shape("path", { d: paths.join("") }, shape("title", {}, district.name ?? "")) };
    });
    const borders = shape("g", { class: "borders" });
    for (const { path } of this.#districts) borders.append(path);
    this.#svg = shape("svg", { "aria-hidden": "true" }, this.#tiles, borders, this.#area, this.#names);

    const keys = `Arrow keys move it, plus and minus zoom${areas ? "" : ", and Space picks at its centre"}.`;
    const surface = element("div", { className: "surface", tabIndex: 0, role: "application", ariaLabel: `Map. ${keys}` }, this.#svg);
    surface.classList.toggle("picking", !areas);
    this.#listen(surface);
    const zoom = (/** @type {string} */ sign, /** @type {string} */ ariaLabel, /** @type {number} */ factor) =>
      button(sign, () => this.#move(0, 0, factor), { ariaLabel, tabIndex: -1 });
    const caption = element("p", { className: "hint" }, element("span", { className: "keys" }, `${keys} `), this.#position, " ", session().tiles_credit);
    this.element = element("div", { className: "map" }, surface, element("div", { className: "zoom" }, zoom("+", "Zoom in", 0.5), zoom("−", "Zoom out", 2)), caption);

    this.fit(areas ? this.draw(areas) : enclosing(this.#districts.map(({ box }) => box)), areas ? 2 : 1.1);
  }

  /** Shows these areas and corners in place of the last, and returns a box round them. @param {Area[]} areas @param {Point[]} [corners] */
  draw(areas, corners = []) {
    const outlines = areas.map((area) => outline(area, this.#meridian));
    const dots = outline({ name: null, polygons: corners.map((corner) => [corner]), circles: [], geocodes: [] }, this.#meridian);
    this.#area.replaceChildren(shape("path", { class: "corners", d: dots.paths.join("") }));
    for (const d of outlines.flatMap(({ paths }) => paths)) this.#area.prepend(shape("path", { d }));
    return enclosing([...outlines, dots].map(({ box }) => box));
  }

  /** @param {Box} box @param {number} margin how many times its size the map is to be */
  fit({ left, top, right, bottom }, margin) {
    if (left <= right) this.#view = { x: (left + right) / 2, y: (top + bottom) / 2, span: margin * Math.max(right - left, (bottom - top) * ASPECT) };
    this.#move(0, 0, 1);
  }

  /** @param {HTMLElement} surface */
  #listen(surface) {
    /** @type {Record<string, [number, number, number]>} */
    const moves = { ArrowLeft: [-0.1, 0, 1], ArrowRight: [0.1, 0, 1], ArrowUp: [0, -0.1, 1], ArrowDown: [0, 0.1, 1], "+": [0, 0, 0.5], "=": [0, 0, 0.5], "-": [0, 0, 2] };
    surface.onkeydown = (event) => {
      const move = moves[event.key];
      if (event.ctrlKey || event.metaKey || !(move || event.key === " ")) return;
      event.preventDefault();
      if (move) this.#move(...move);
      else this.#pick(0, 0);
    };
    /** @type {{ x: number, y: number, isDrag: boolean } | null} */
    let press = null;
    surface.onpointerdown = (event) => {
      if (event.button !== 0) return;
      press = { x: event.clientX, y: event.clientY, isDrag: false };
      surface.setPointerCapture(event.pointerId);
    };
    surface.onpointermove = ({ clientX: x, clientY: y }) => {
      if (!press || (!press.isDrag && Math.hypot(x - press.x, y - press.y) < DRAG)) return;
      this.#move((press.x - x) / surface.clientWidth, (press.y - y) / surface.clientWidth, 1);
      press = { x, y, isDrag: true };
    };
    surface.onpointerup = ({ clientX, clientY }) => {
      const { left, top, width, height } = this.#svg.getBoundingClientRect();
      if (press && !press.isDrag) this.#pick((clientX - left - width / 2) / width, (clientY - top - height / 2) / width);
      press = null;
    };
    surface.onpointercancel = () => (press = null);
  }

  /** The place is given from the centre, in widths of the map. @param {number} right @param {number} down */
  #pick(right, down) {
    const { x, y, span } = this.#view;
    const place = new DOMPoint(x + right * span, y + down * span);
    this.onPick(unproject(place.x, place.y), this.#districts.find(({ path }) => path.isPointInFill(place))?.district);
  }

  /** @param {number} right @param {number} down @param {number} factor */
  #move(right, down, factor) {
    const view = this.#view;
    view.x += right * view.span;
    view.y = Math.max(project([85, 0])[1], Math.min(project([-85, 0])[1], view.y + down * view.span));
    view.span = Math.max(MIN_SPAN, Math.min(WORLD, view.span * factor));
    const [width, height] = [view.span, view.span / ASPECT];
    const box = { left: view.x - width / 2, top: view.y - height / 2, right: view.x + width / 2, bottom: view.y + height / 2 };
    this.#svg.setAttribute("viewBox", `${box.left} ${box.top} ${width} ${height}`);
    this.#position.textContent = `Centre ${unproject(view.x, view.y).map((degrees) => degrees.toFixed(3)).join(", ")}.`;
    this.#drawNames(box);
    this.#drawTiles(box);
  }

  /** @param {Box} view */
  #drawNames(view) {
    const span = view.right - view.left;
    const isNamed = (/** @type {Box} */ box) =>
      box.right - box.left > NAMED_SHARE * span && box.right > view.left && box.left < view.right && box.bottom > view.top && box.top < view.bottom;
    const names = this.#districts.filter(({ box }) => isNamed(box)).map(({ district, box }) => {
      const transform = `translate(${(box.left + box.right) / 2} ${(box.top + box.bottom) / 2}) scale(${span / 450})`;
      return shape("text", { transform }, district.name ?? "");
    });
    this.#names.replaceChildren(...names);
  }

  /** @param {Box} view */
  #drawTiles(view) {
    const template = session().tiles;
    if (!template) return;
    const zoom = Math.max(1, Math.round(Math.log2((2.5 * WORLD) / (view.right - view.left))));
    const [count, side] = [2 ** zoom, WORLD / 2 ** zoom];
    const shown = new Map([...this.#tiles.children].map((tile) => [tile.getAttribute("data-place"), tile]));
    const tiles = [];
    for (let row = Math.max(0, Math.floor(view.top / side)); row < count && row * side < view.bottom; row++) {
      for (let column = Math.floor(view.left / side); column * side < view.right; column++) {
        const href = template.replace("{z}", `${zoom}`).replace("{x}", `${((column % count) + count) % count}`).replace("{y}", `${row}`);
        const place = `${zoom} ${column} ${row}`;
        tiles.push(shown.get(place) ?? shape("image", { "data-place": place, href, x: column * side, y: row * side, width: side, height: side }));
      }
    }
    this.#tiles.replaceChildren(...tiles);
  }
}
