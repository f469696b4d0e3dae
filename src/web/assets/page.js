// The frame of the page, and today's figures.

import { ask, follow } from "./daemon.js";
import { byId, figure, html, setChildren, setText } from "./dom.js";
import { showHealth } from "./health.js";
import { showHistory } from "./history.js";
import { showLoads } from "./loads.js";
import { showPlan } from "./plan.js";
import { dayAndTime, money, number, price, settleIn } from "./words.js";

const PAGES = ["now", "history", "health"];
// More would push the loads off a phone's first screen.
const FAULTS_ON_TOP = 2;
let status, plan;

function route() {
  const current = PAGES.find((page) => location.hash === `#${page}`) ?? "now";
  for (const page of PAGES) {
    byId(`${page}-page`).hidden = page !== current;
    document.querySelector(`nav a[href="#${page}"]`).setAttribute("aria-current", page === current && "page");
  }
  if (!status) return;
  showNotices(status);
  if (current === "history") showHistory();
}

function showToday({ today, lifetime, grid_kw: grid, pv_kw: sun, battery }) {
  setText(byId("clock"), dayAndTime(status.now));
  setText(byId("saved-today"), money(today.shifting_saving));
  setText(byId("saved-ever"), `${money(lifetime.shifting_saving)} in all`);
  setChildren(byId("live"), [
    figure(status.price_estimated ? "Price (estimate)" : "Price", price(status.import_price), "/kWh"),
    grid !== null && figure(grid < 0 ? "Selling" : "Buying", number(Math.abs(grid)), "kW"),
    sun !== null && figure("Sun", number(sun), "kW"),
    battery?.charge_percent != null && figure("Battery", number(battery.charge_percent, 0), "%"),
  ]);
}

function showNotices({ faults, dry_run, export_costs_money }) {
  const notice = (tone, text) => html("li", { class: `notice ${tone}` }, text);
  const shown = byId("health-page").hidden ? faults.slice(0, FAULTS_ON_TOP) : faults;
  setChildren(byId("notices"), [
    dry_run && notice("", "This is a trial run: wattwhen plans, but switches nothing."),
    export_costs_money && notice("", "Selling power costs money right now, so it is best used at home."),
    ...shown.map((fault) => notice("warn", fault.message)),
    faults.length > shown.length && notice("warn", html("a", { href: "#health" }, `See all ${faults.length} problems`)),
  ]);
  byId("fault-count").hidden = !faults.length;
  setText(byId("fault-count"), `${faults.length}`);
}

function setGone(isGone) {
  const age = status ? ` What you see is from ${dayAndTime(status.now)}.` : "";
  setText(byId("gone"), isGone ? `wattwhen does not answer.${age} Trying again…` : "");
  byId("gone").hidden = !isGone;
  document.body.classList.toggle("gone", isGone);
}

follow({
  onStatus(news) {
    const isFirst = !status;
    status = news;
    settleIn(status);
    setGone(false);
    document.querySelector("main").hidden = false;
    if (isFirst) route();
    showToday(status);
    showNotices(status);
    showLoads(status.loads);
    showHealth(status);
    if (plan) showPlan(plan, status);
  },
  onPlan(news) {
    plan = news;
    showPlan(plan, status);
  },
  onGone: () => setGone(true),
});

byId("replan").addEventListener("click", () => ask("replan", "", () => "A new plan is being made."));
addEventListener("hashchange", route);
route();
