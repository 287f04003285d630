// Times count by the service's clock, since this computer's may be wrong. They show in this computer's zone.

export const MINUTE = 60_000;

/** The service's time, and this page's steady clock when that came. */
let reading = { time: Date.now(), at: performance.now() };

/** @param {string} time */
export function setServiceTime(time) {
  reading = { time: Date.parse(time), at: performance.now() };
}

export const now = () => reading.time + (performance.now() - reading.at);

/** @param {Intl.DateTimeFormatOptions} options */
const format = (options) => new Intl.DateTimeFormat("en-GB", { hour: "2-digit", minute: "2-digit", timeZoneName: "short", ...options });
const DAY = { weekday: /** @type {const} */ ("short"), day: /** @type {const} */ ("numeric"), month: /** @type {const} */ ("short") };
const FORMATS = {
  today: [format({}), format({ second: "2-digit" })],
  thisYear: [format(DAY), format({ ...DAY, second: "2-digit" })],
  other: [format({ ...DAY, year: "numeric" }), format({ ...DAY, year: "numeric", second: "2-digit" })],
};

/** A time with its zone, and with its day unless that is today. @param {string | number} time @param {boolean} [withSeconds] */
export function clock(time, withSeconds = false) {
  const [date, today] = [new Date(time), new Date(now())];
  const span = date.toDateString() === today.toDateString() ? "today" : date.getFullYear() === today.getFullYear() ? "thisYear" : "other";
  return FORMATS[span][Number(withSeconds)]?.format(date) ?? "";
}

/** @param {number} millis */
export function duration(millis) {
  const minutes = Math.round(millis / MINUTE);
  const parts = [[Math.floor(minutes / 1440), "d"], [Math.floor(minutes / 60) % 24, "h"], [minutes % 60, "min"]];
  return parts.filter(([count]) => count).map((part) => part.join(" ")).join(" ") || "under a minute";
}

export const zoneName = () => Intl.DateTimeFormat().resolvedOptions().timeZone;

/** CAP has whole seconds, and writes UTC as an offset (CAP 1.2, 3.3.2). @param {number} time */
export const capTime = (time) => `${new Date(time).toISOString().slice(0, 19)}-00:00`;
