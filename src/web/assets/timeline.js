// One time axis, with a lane for the price, the sun, the grid, the battery and each load.

import { byId, html, setText, svg } from "./dom.js";
import { dayAndTime, power, price, timeOfDay, weekday } from "./words.js";

const QUARTER = 900_000;
// Drawings are this wide in their own units, and stretched to fit.
const WIDTH = 1000;
const KEY_STEPS = { ArrowLeft: -1, ArrowDown: -1, ArrowRight: 1, ArrowUp: 1, PageDown: -8, PageUp: 8, Home: -1e4, End: 1e4 };
const box = byId("timeline");
let chart, pointedAt;

export function showTimeline(plan, loads, now) {
  const slots = timed(plan.slots ?? []).filter((slot) => slot.end > now);
  box.hidden = !slots.length;
  if (box.hidden || (chart?.plan === plan && chart.slots.length === slots.length)) return;
  const [start, end] = [slots[0].start, slots.at(-1).end];
  const x = (time) => (WIDTH * (Math.max(start, time) - start)) / (end - start);
  const lanes = [...homeLanes(slots, x), ...loads.map((load) => loadLane(load, x))];
  chart = { plan, slots, x, lanes, cursor: html("i", { class: "cursor" }), time: html("b", { class: "pointed" }) };
  box.replaceChildren(chart.time, axis(start, end, x), ...lanes.map((lane) => lane.element), chart.cursor);
  box.setAttribute("aria-valuemax", slots.length - 1);
  readOut();
}

const timed = (spans) => spans.map((span) => ({ ...span, start: Date.parse(span.start), end: Date.parse(span.end) }));

function homeLanes(slots, x) {
  const prices = slots.map((slot) => slot.import_price);
  const [least, third] = [Math.min(...prices), (Math.max(...prices) - Math.min(...prices)) / 3];
  const priceTone = (value) => (third < 1e-6 ? "" : value < least + third ? "cheap" : value > least + 2 * third ? "dear" : "");
  const flow = (into, out) => (kw) => (Math.abs(kw) < 0.05 ? "nothing" : `${kw > 0 ? into : out} ${power(Math.abs(kw))}`);
  const kinds = [
    { name: "Price", key: "import_price", doubt: "price_estimated", tone: priceTone, say: price, scale: range },
    { name: "Sun", key: "pv_kw", doubt: "pv_estimated", tone: () => "sun", say: power },
    { name: "Grid", key: "grid_kw", tone: (kw) => (kw < 0 ? "sun" : "grid"), say: flow("buying", "selling") },
    { name: "Battery", key: "battery_kw", tone: (kw) => (kw < 0 ? "cheap" : "grid"), say: flow("charging", "giving") },
  ];
  return kinds.filter(({ key }) => key === "import_price" || slots.some((slot) => slot[key])).map((kind) => barLane(kind, slots, x));
}

const peak = (values) => `up to ${power(Math.max(...values.map(Math.abs)))}`;
const range = (values) => [...new Set([Math.min(...values), Math.max(...values)].map(price))].join(" to ");

function barLane({ name, key, doubt, tone, say, scale = peak }, slots, x) {
  const values = slots.map((slot) => slot[key]);
  const [top, bottom] = [Math.max(1e-6, ...values), Math.min(0, ...values)];
  const y = (value) => (100 * (top - value)) / (top - bottom);
  const bars = slots.map((slot) => {
    const [high, low] = [y(Math.max(slot[key], 0)), y(Math.min(slot[key], 0))];
    return block(slot, x, high, low - high, tone(slot[key]));
  });
  const zero = svg("line", { x2: WIDTH, y1: y(0), y2: y(0) });
  const describe = (slot) => `${say(slot[key])}${slot[doubt] ? " (est.)" : ""}`;
  const stripes = hatching(slots.filter((slot) => slot[doubt]), x);
  return lane({ name, size: "tall", scale: scale(values), shapes: [...bars, zero], stripes, describe });
}

// Stripes lie over the drawing, since inside it they would be stretched.
function hatching(slots, x) {
  const spans = [];
  for (const { start, end } of slots) {
    if (spans.at(-1)?.end === start) spans.at(-1).end = end;
    else spans.push({ start, end });
  }
  return spans.map(({ start, end }) => {
    const stripes = place(html("i", { class: "hatch" }), x(start));
    stripes.style.width = percent(x(end) - x(start));
    return stripes;
  });
}

function loadLane(load, x) {
  const runs = timed(load.runs);
  const describe = (slot) => {
    const run = runs.find((run) => run.start < slot.end && run.end > slot.start);
    return run ? power(run.power_kw) : "off";
  };
  return lane({ name: load.name, size: "thin", shapes: runs.map((run) => block(run, x, 0, 100, "run")), describe });
}

const block = (span, x, y, height, tone) =>
  svg("rect", { x: x(span.start), width: x(span.end) - x(span.start), y, height, class: tone });

function lane({ name, size, scale, shapes, stripes = [], describe }) {
  const value = html("span");
  const drawing = svg("svg", { viewBox: `0 0 ${WIDTH} 100`, preserveAspectRatio: "none" }, ...shapes);
  const heading = html("p", {}, html("b", {}, name), scale && html("small", {}, scale), value);
  const element = html("div", { class: `lane ${size}` }, heading, html("div", { class: "drawing" }, drawing, ...stripes));
  return { name, element, value, describe };
}

// Steps by quarter-hours, as some zones are not a whole hour from UTC and some days are not 24 hours long.
function axis(start, end, x) {
  const hours = (end - start) / (4 * QUARTER);
  const every = [1, 3, 6, 12].find((step) => hours / step <= 8) ?? 24;
  const ticks = [];
  for (let time = Math.ceil(start / QUARTER) * QUARTER; time < end; time += QUARTER) {
    const [hour, minute] = timeOfDay(time).split(":").map(Number);
    if (minute || hour % every || x(time) > WIDTH * 0.91) continue;
    const tick = html("span", { class: hour ? "tick" : "tick midnight" }, hour ? timeOfDay(time) : weekday(time));
    ticks.push(place(tick, x(time)));
  }
  return html("div", { class: "axis" }, ...ticks);
}

const percent = (x) => `${(100 * x) / WIDTH}%`;

function place(element, x) {
  element.style.left = percent(x);
  return element;
}

const pointedIndex = () => Math.max(0, chart.slots.findIndex((slot) => slot.end > pointedAt));

function readOut() {
  const index = pointedIndex();
  const slot = chart.slots[index];
  const when = index ? `${dayAndTime(slot.start)}–${timeOfDay(slot.end)}` : `Planned for now, until ${timeOfDay(slot.end)}`;
  setText(chart.time, when);
  place(chart.cursor, chart.x((slot.start + slot.end) / 2)).hidden = !index;
  for (const lane of chart.lanes) setText(lane.value, lane.describe(slot));
  box.setAttribute("aria-valuenow", index);
  box.setAttribute("aria-valuetext", [when, ...chart.lanes.map((lane) => `${lane.name} ${lane.value.textContent}`)].join(", "));
}

function pointAt(slot) {
  pointedAt = slot?.start;
  readOut();
}

for (const name of ["pointerdown", "pointermove"]) {
  box.addEventListener(name, (event) => {
    const { left, width } = box.getBoundingClientRect();
    pointAt(chart.slots.find((slot) => chart.x(slot.end) > (WIDTH * (event.clientX - left)) / width));
  });
}
box.addEventListener("pointerleave", (event) => event.pointerType === "mouse" && pointAt());
box.addEventListener("keydown", (event) => {
  if (!KEY_STEPS[event.key] || event.altKey) return;
  event.preventDefault();
  pointAt(chart.slots[Math.min(Math.max(pointedIndex() + KEY_STEPS[event.key], 0), chart.slots.length - 1)]);
});
