// RFC 3339 times.

const DATE_TIME =
  /^(\d{4}-\d\d-\d\d)T(\d\d:\d\d):([0-5]\d|60)(?:\.(\d+))?(Z|[+-](?:[01]\d|2[0-3]):[0-5]\d)$/;

/**
 * Reads a time as Unix seconds and the significant digits of its fraction.
 * @param {unknown} text
 */
export function parseTime(text) {
  const match = typeof text === "string" && DATE_TIME.exec(text.toUpperCase());
  if (!match) return undefined;
  const [, date, minute, second, fraction = "", zone] = match;
  // Date carries 30 February and 24:00 over to a later day, so only a real time reads back.
  const local = `${date}T${minute}`;
  if (!new Date(`${local}Z`).toJSON()?.startsWith(local)) return undefined;
  const seconds = Date.parse(local + zone) / 1000 + Number(second);
  return { seconds, fraction: fraction.replace(/0+$/, "") };
}

/** @param {number} seconds */
export const formatTime = (seconds) => new Date(seconds * 1000).toISOString().replace(".000", "");

/**
 * Whether `from <= time < until`. A time that is unknown is outside any window that has an end.
 * @type {(time?: number, from?: number, until?: number) => boolean}
 */
export const inWindow = (time = NaN, from, until) =>
  (from === undefined || from <= time) && (until === undefined || time < until);
