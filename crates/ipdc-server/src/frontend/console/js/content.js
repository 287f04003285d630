// A message as handsets display it, and its area on a map.

/** @import { Block, Content, Message } from "./types.js" */
import { element } from "./dom.js";
import { AreaMap, loadDistricts } from "./map.js";
import { clock } from "./time.js";
import { areaNamesOf, capital, counted, languageName } from "./words.js";

/** One card for each block, or for the text. @param {Message} message @param {Content} content */
export function handsets(message, { alert, text, media }) {
  const mark = () => message.drill && element("p", { className: "badge drill" }, "DRILL");
  if (!alert) {
    const words = text ?? `${counted(message.size, "byte")} of ${message.content_type ?? "content that handsets already hold"}`;
    const attached = media > 0 && element("p", { className: "hint" }, `With ${counted(media, "attachment")}`);
    return element("div", { className: "handsets" }, element("article", { className: "handset" }, mark(), element("p", { dir: "auto" }, words), attached));
  }
  const differ = new Set(alert.blocks.map((block) => `${block.effective} ${block.expires} ${JSON.stringify(block.areas.map((area) => area.polygons[0]?.[0]))}`)).size > 1;
  const cards = alert.blocks.map((block) => {
    const own = { lang: /^[a-z]{2,3}(-\w+)*$/i.test(block.language) ? block.language : "", dir: "auto" };
    return element(
      "article",
      { className: "handset" },
      element("p", { className: "hint" }, `${languageName(block.language)} · ${capital(block.severity)}`, block.event && ` · ${block.event}`),
      mark(),
      element("p", { className: "headline", ...own }, block.headline ?? block.event ?? "No headline"),
      block.description && element("p", own, block.description),
      block.instruction && element("p", { className: "instruction", ...own }, block.instruction),
      block.resources > 0 && element("p", { className: "hint" }, `With ${counted(block.resources, "attachment")}`),
      differ && element("p", { className: "hint" }, scopeOf(block)),
    );
  });
  return element("div", { className: "handsets" }, ...cards);
}

/** @param {Block} block */
function scopeOf(block) {
  return `${areaNamesOf(block)}, from ${clock(block.effective)}${block.expires ? ` to ${clock(block.expires)}` : ""}`;
}

/** Its areas among the districts. `null` if it has none that can be drawn. @param {Content} content */
export async function mapOf({ alert }) {
  if (!alert || alert.blocks.some((block) => block.everyone)) return null;
  // Each language mostly has the same.
  const shapes = new Map(alert.blocks.flatMap((block) => block.areas).map((area) => [JSON.stringify([area.polygons, area.circles]), area]));
  const areas = [...shapes.values()].filter((area) => area.polygons.length + area.circles.length > 0);
  return areas.length > 0 ? new AreaMap(await loadDistricts().catch(() => []), areas).element : null;
}
