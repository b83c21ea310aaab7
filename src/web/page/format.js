// Values as people read them. Times are UTC, as in the log and its exports.

const HIDDEN = /[\0-\x08\x0b-\x1f\x7f-\x9f\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069\ufeff]/g;

/** Shows control and direction characters, with which stored text could pass for other text. */
export const visible = (text) => text.replace(HIDDEN, (char) => `\\u{${char.codePointAt(0).toString(16)}}`);

export const number = (value) => Number(value).toLocaleString("en");
export const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumFractionDigits: 1 });
export const counted = (count, one, many = `${one}s`) => `${number(count)} ${count === 1 ? one : many}`;
/** Only none reads as 0% and only all as 100%. */
export function percent(share) {
  if (share === 0 || share === 1) return `${share * 100}%`;
  return share < 0.001 ? "<0.1%" : share > 0.999 ? ">99.9%" : `${(share * 100).toFixed(1)}%`;
}

/** An origin without the random part that ends it. */
export const shortOrigin = (origin) => origin.replace(/(\/sealspool)?\/([0-9a-f]{4})[0-9a-f-]{32}$/, " · $2");

export const day = (stamp) => stamp.slice(0, 10);
export const time = (stamp) => stamp.slice(0, 19).replace("T", " ");
export const capitalized = (text) => text.charAt(0).toUpperCase() + text.slice(1);

export function bytes(size) {
  const power = Math.min(4, Math.floor(Math.log2(Math.max(1, size)) / 10));
  return `${(size / 1024 ** power).toFixed(power ? 1 : 0)} ${["B", "KiB", "MiB", "GiB", "TiB"][power]}`;
}

/** A number of seconds in the largest unit that divides it. */
export function period(seconds) {
  const [size, unit] = [[86_400, "day"], [3600, "hour"], [60, "minute"]].find(([size]) => seconds % size === 0) ?? [1, "second"];
  return counted(seconds / size, unit);
}

export function ago(stamp, now) {
  const minutes = Math.floor((Date.parse(now) - Date.parse(stamp)) / 60_000);
  if (minutes < 1) return "just now";
  if (minutes < 120) return `${counted(minutes, "minute")} ago`;
  return `${minutes < 2880 ? counted(Math.floor(minutes / 60), "hour") : counted(Math.floor(minutes / 1440), "day")} ago`;
}
