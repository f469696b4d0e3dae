// Numbers and times as people say them, on the home's clocks wherever the phone is.

const HOUR = 3_600_000;
const formats = new Map();
let home = {};

export function settleIn({ timezone, currency, now }) {
  if (timezone !== home.timezone || currency !== home.currency) formats.clear();
  home = { timezone, currency, now: Date.parse(now) };
}

function cached(key, make) {
  if (!formats.has(key)) formats.set(key, make());
  return formats.get(key);
}

function date(time, options) {
  const make = () => new Intl.DateTimeFormat("en-GB", { timeZone: home.timezone, hourCycle: "h23", ...options });
  return cached(JSON.stringify(options), make).format(new Date(time));
}

export function number(value, places = 1, options = {}) {
  const all = { minimumFractionDigits: places, maximumFractionDigits: places, ...options };
  // Adding zero drops the sign of a negative zero.
  return cached(JSON.stringify(all), () => new Intl.NumberFormat(undefined, all)).format(Number(value.toFixed(places)) + 0);
}

export const money = (value, places = 2) =>
  number(value, places, { style: "currency", currency: home.currency, currencyDisplay: "narrowSymbol" });
export const price = (value) => money(value, Math.abs(value) < 1 ? 3 : 2);
export const power = (kw) => `${number(kw)} kW`;
export const timeOfDay = (time) => date(time, { hour: "2-digit", minute: "2-digit" });
export const weekday = (time) => date(time, { weekday: "short" });
export const dayAndTime = (time) => `${weekday(time)} ${timeOfDay(time)}`;

export function clock(time) {
  const distance = Math.abs(new Date(time) - home.now);
  if (distance > 6 * 24 * HOUR) return date(time, { day: "numeric", month: "short" });
  return distance < 18 * HOUR ? timeOfDay(time) : dayAndTime(time);
}

export function duration(minutes) {
  const [hours, rest] = [Math.floor(minutes / 60), minutes % 60];
  return [hours && `${hours} h`, (rest || !hours) && `${rest} min`].filter(Boolean).join(" ");
}

const PERIODS = {
  day: { weekday: "short", day: "numeric", month: "short" },
  month: { month: "short", year: "numeric" },
  year: { year: "numeric" },
};

export const period = (start, by) => date(start, PERIODS[by]);
