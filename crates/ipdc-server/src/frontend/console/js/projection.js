// Web Mercator, which tile servers use, and areas as SVG paths in it.

/** @import { Area, Point } from "./types.js" */

/** The width of the world, in the map's units. */
export const WORLD = 2 ** 20;
const RADIANS = Math.PI / 180;
const EARTH_KILOMETRES = 6371.0088;
/** An edge is straight in latitude and longitude, and so bent on the map. It is drawn in steps of so many degrees. */
const STEP = 0.5;

/** @param {Point} point @returns {[number, number]} */
export function project([latitude, longitude]) {
  const sine = Math.sin(Math.max(-85, Math.min(85, latitude)) * RADIANS);
  return [(longitude / 360 + 0.5) * WORLD, (0.5 - Math.atanh(sine) / (2 * Math.PI)) * WORLD];
}

/** @param {number} x @param {number} y @returns {Point} */
export function unproject(x, y) {
  const latitude = Math.atan(Math.sinh(Math.PI * (1 - (2 * y) / WORLD))) / RADIANS;
  return [latitude, nearestTurn((x / WORLD - 0.5) * 360, 0)];
}

/** The same longitude, as near to `other` as whole turns bring it. @param {number} longitude @param {number} other */
const nearestTurn = (longitude, other) => longitude - 360 * Math.round((longitude - other) / 360);

/** In kilometres. @param {Point} from @param {Point} to */
export function distance(from, to) {
  const haversine = (/** @type {number} */ degrees) => Math.sin((degrees * RADIANS) / 2) ** 2;
  const sum = haversine(to[0] - from[0]) + Math.cos(from[0] * RADIANS) * Math.cos(to[0] * RADIANS) * haversine(to[1] - from[1]);
  return 2 * EARTH_KILOMETRES * Math.asin(Math.sqrt(sum));
}

/** @param {[number, number, number]} circle @returns {Point[]} */
function ringOf([latitude, longitude, kilometres]) {
  const [reach, from] = [kilometres / EARTH_KILOMETRES, latitude * RADIANS];
  return Array.from({ length: 72 }, (_, step) => {
    const bearing = step * 5 * RADIANS;
    const to = Math.asin(Math.sin(from) * Math.cos(reach) + Math.cos(from) * Math.sin(reach) * Math.cos(bearing));
    const turn = Math.atan2(Math.sin(bearing) * Math.sin(reach) * Math.cos(from), Math.cos(reach) - Math.sin(from) * Math.sin(to));
    return [to / RADIANS, longitude + turn / RADIANS];
  });
}

/** A ring in the map's units, in one piece also across 180 degrees. @param {Point[]} ring @param {number} meridian */
function projectRing(ring, meridian) {
  /** @type {Point[]} */
  const points = [];
  for (const [latitude, longitude] of [...ring, ...ring.slice(0, 1)]) {
    const [lastLatitude, lastLongitude] = points.at(-1) ?? [latitude, nearestTurn(longitude, meridian)];
    const [rise, run] = [latitude - lastLatitude, nearestTurn(longitude, lastLongitude) - lastLongitude];
    const steps = Math.max(1, Math.ceil(Math.abs(rise) / STEP));
    for (let step = 1; step <= steps; step++) points.push([lastLatitude + (rise * step) / steps, lastLongitude + (run * step) / steps]);
  }
  return points.map(project);
}

/** @typedef {{ left: number, top: number, right: number, bottom: number }} Box */

/** @param {Box[]} boxes @returns {Box} */
export function enclosing(boxes) {
  const box = { left: Infinity, top: Infinity, right: -Infinity, bottom: -Infinity };
  for (const { left, top, right, bottom } of boxes) {
    [box.left, box.top] = [Math.min(box.left, left), Math.min(box.top, top)];
    [box.right, box.bottom] = [Math.max(box.right, right), Math.max(box.bottom, bottom)];
  }
  return box;
}

/**
 * The path of each of an area's shapes, and a box round all.
 * @param {Area} area
 * @param {number} meridian the longitude that the map is drawn around
 */
export function outline(area, meridian) {
  const rings = [...area.polygons, ...area.circles.map(ringOf)].map((ring) => projectRing(ring, meridian));
  return {
    paths: rings.map((ring) => `M${ring.map(([x, y]) => `${x.toFixed(2)} ${y.toFixed(2)}`).join("L")}Z`),
    box: enclosing(rings.flat().map(([x, y]) => ({ left: x, top: y, right: x, bottom: y }))),
  };
}
