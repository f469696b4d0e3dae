// Whether each device and each source works.

import { byId, row, setChildren } from "./dom.js";
import { clock, number, power } from "./words.js";

const ROLES = { import: "Buying prices", export: "Selling prices", pv: "Sun forecast" };

export function showHealth(status) {
  const { broker_connected: isLinked, grid_kw: grid, pv_kw: sun, battery, forecast_accuracy: accuracy } = status;
  setChildren(byId("devices"), [
    row(isLinked ? "good" : "warn", "Link to the devices (MQTT)", isLinked ? "Connected" : "Not connected"),
    reading("Grid meter", grid, power),
    sun !== null && reading("Solar meter", sun, power),
    battery && reading("Battery", battery.charge_percent, (charge) => `${number(charge, 0)} %`),
    ...status.loads.map((load) => device(load, status)),
  ]);
  setChildren(byId("sources"), [
    status.plan ? row("good", "Plan", `Made ${clock(status.plan.created)}`) : row("", "Plan", "Not made yet"),
    ...status.sources.map(source),
    score("Guess of the home's use", accuracy.base_12h_ahead ?? accuracy.base_1h_ahead),
    score("Guess of the sun", accuracy.pv_12h_ahead ?? accuracy.pv_1h_ahead),
  ]);
}

const reading = (name, value, say) => (value === null ? row("", name, "No reading") : row("good", name, say(value)));

function device(load, { faults, broker_connected: isLinked }) {
  const troubles = faults.filter((fault) => fault.load === load.id).map((fault) => fault.message);
  if (troubles.length) return row("warn", load.name, load.online === false ? "Offline" : "Needs a look", troubles.join(" "));
  if (isLinked && load.observed_on !== null) return row("good", load.name, `Reports ${load.observed_on ? "on" : "off"}`);
  return isLinked && (load.online || load.power_measured) ? row("good", load.name, "Online") : row("", load.name, "No report");
}

function source({ name, role, fallback, error, last_success: success, data_until: until, next_try: next }) {
  const facts = [error, `From ${name}`, success && `last read ${clock(success)}`, next && `next try ${clock(next)}`];
  const [tone, state] = error ? ["warn", "Failing"] : until ? ["good", `Known until ${clock(until)}`] : ["", "No data yet"];
  return row(tone, ROLES[role] + (fallback ? " (spare)" : ""), state, facts.filter(Boolean).join(" · "));
}

function score(name, result) {
  if (!result) return null;
  const [own, naive] = [result.forecast, result.same_as_yesterday].map((errors) => `${number(errors.mean_absolute_kw, 2)} kW`);
  return row("", name, `Off by ${own}`, `On average. “Same as yesterday” would be off by ${naive}.`);
}
