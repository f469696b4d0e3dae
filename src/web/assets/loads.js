// Each load: what it does and why, and its controls.

import { ask } from "./daemon.js";
import { byId, markPressed, setText } from "./dom.js";
import { clock, duration, number, power } from "./words.js";

const MODES = { on: "Kept on", off: "Kept off", "hands-off": "Left alone" };
const MEANINGS = {
  auto: "wattwhen picks the best time.",
  on: "Stays on whatever the price, as long as the main fuse allows.",
  off: "Stays off, even if that misses a deadline.",
  "hands-off": "wattwhen does not switch it at all.",
};
const list = byId("loads");
// A card is made once and then updated, so that focus and typing are not disturbed.
const cards = new Map();

export function showLoads(loads) {
  for (const [id, card] of cards) {
    if (loads.some((load) => load.id === id)) continue;
    card.element.remove();
    cards.delete(id);
  }
  for (const load of loads) {
    if (!cards.has(load.id)) cards.set(load.id, new Card(load.id));
    cards.get(load.id).show(load);
  }
  byId("no-loads").hidden = loads.length > 0;
  if (!list.matches(":hover, :focus-within") && !list.querySelector("[open]")) sort(loads);
}

function sort(loads) {
  const turn = (load) => (load.running ? 0 : Date.parse(load.next_start) || Number.MAX_SAFE_INTEGER);
  const order = [...loads].sort((a, b) => turn(a) - turn(b)).map((load) => cards.get(load.id).element);
  if (order.some((element, index) => element !== list.children[index])) list.append(...order);
}

function badge(load) {
  if (load.online === false) return "Offline";
  if (load.running && !load.power_measured && !load.power_kw) return "Switching on";
  if (load.running) return `On · ${load.power_measured ? "" : "about "}${power(load.power_kw)}`;
  return MODES[load.mode] ?? (load.next_start ? `Starts ${clock(load.next_start)}` : "Off");
}

function progress({ car, job, temperature_c: temperature }) {
  if (car?.charge_percent != null) {
    const goal = `${number(car.target_percent, 0)} %${car.departure ? ` by ${clock(car.departure)}` : ""}`;
    return [car.charge_percent, `${number(car.charge_percent, 0)} % charged, aiming for ${goal}`];
  }
  const warmth = temperature !== null && `${number(temperature, 0)} °C`;
  const work = job && `${duration(job.minutes_left)} to go, due ${clock(job.deadline)}`;
  return [job?.done_percent, [warmth, work].filter(Boolean).join(" · ")];
}

class Card {
  constructor(id) {
    this.element = byId("load").content.firstElementChild.cloneNode(true);
    this.element.dataset.load = id;
    list.append(this.element);
    const on = (selector, event, action) => this.find(selector).addEventListener(event, action);
    on(".fast", "click", () => this.ask("fast_charge", this.load.car.fast_charge ? "OFF" : "ON"));
    on(".run-now", "click", () => this.ask("run_now", "PRESS"));
    on(".skip", "click", () => this.ask("request", "cancel"));
    on(".usual", "click", () => this.ask("departure", "usual"));
    on(".modes", "click", ({ target }) => target.value && this.setMode(target.value));
    on(".length", "change", () => this.load.mode !== "auto" && this.setMode(this.load.mode));
    on(".controls", "submit", (event) => {
      event.preventDefault();
      this.ask(event.target.dataset.verb, event.target.querySelector("input").value);
    });
  }

  find(selector) {
    return this.element.querySelector(selector);
  }

  ask(verb, body) {
    ask(`loads/${this.load.id}/${verb}`, body, (load) => `${load.name}: ${load.reason}`);
  }

  setMode(mode) {
    this.ask("mode", JSON.stringify({ mode, for: this.find(".length").value || null }));
  }

  show(load) {
    this.element.classList.toggle("good", load.running && load.online !== false);
    this.element.classList.toggle("warn", load.online === false);
    this.element.classList.toggle("fixed", load.kind === "fixed");
    setText(this.find(".name"), load.name);
    setText(this.find(".badge"), badge(load));
    // The badge has said when.
    setText(this.find(".reason"), load.reason.replace(/^Starts at [^.]*\. (?=.)/, ""));
    const [done, words] = progress(load);
    this.find(".progress").hidden = !words;
    Object.assign(this.find("progress"), { hidden: done === undefined, value: done ?? 0 });
    setText(this.find(".progress span"), words);
    this.showControls(load);
    this.load = load;
  }

  showControls({ car, job, kind, mode }) {
    this.find(".controls").hidden = kind === "fixed";
    markPressed(this.find(".modes"), mode);
    setText(this.find(".meaning"), MEANINGS[mode]);
    this.find(".skip").hidden = !job;
    for (const selector of [".fast", ".usual", "[data-verb=departure]"]) this.find(selector).hidden = !car;
    this.find("[data-verb=target]").hidden = car?.charge_percent == null;
    setText(this.find(".fast"), car?.fast_charge ? "Stop fast charge" : "Fast charge");
    for (const [verb, key] of [["target", "target_percent"], ["departure", "departure_time"]]) {
      if (car?.[key] !== this.load?.car?.[key]) this.find(`[data-verb=${verb}] input`).value = car?.[key] ?? "";
    }
  }
}
