// The plan in words, around its timeline.

import { byId, row, setChildren, setText } from "./dom.js";
import { showTimeline } from "./timeline.js";
import { clock, dayAndTime, money, timeOfDay } from "./words.js";

export function showPlan(plan, status) {
  const now = Date.parse(status.now);
  const loads = status.loads.map(({ id, name }) => ({ name, runs: plan.loads[id]?.runs ?? [] }));
  setText(byId("plan-summary"), summary(plan));
  showTimeline(plan, loads, now);
  const runs = loads.flatMap(({ name, runs }) => runs.map((run) => ({ name, ...run })));
  const coming = runs.filter((run) => Date.parse(run.end) > now).sort((a, b) => Date.parse(a.start) - Date.parse(b.start));
  byId("runs-box").hidden = !coming.length;
  setChildren(byId("runs"), coming.map((run) => runRow(run, now)));
}

function summary({ created, bill, unscheduled_bill: unscheduled, slots = [] }) {
  const until = slots.length ? `From ${clock(created)} to ${clock(slots.at(-1).end)} you` : "You";
  const outcome = bill < 0 ? `earn about ${money(-bill)}` : `pay about ${money(bill)}`;
  const gain = unscheduled - bill >= 0.005 ? `, which is ${money(unscheduled - bill)} better than with no plan` : "";
  return `${until} ${outcome}${gain}.`;
}

function runRow(run, now) {
  const when = `${dayAndTime(run.start)}–${timeOfDay(run.end)}`;
  return row(Date.parse(run.start) <= now ? "good" : "", run.name, when, run.reason);
}
