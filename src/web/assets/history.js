// The ledger by day, month or year. It is read when asked for, as each reading makes wattwhen write to its disk.

import { call } from "./daemon.js";
import { byId, figure, html, markPressed, setChildren, setText } from "./dom.js";
import { money, number, period } from "./words.js";

const FIRST_LINES = 31;
const COLUMNS = [
  ["Cost", "net_cost", money],
  ["Saved by timing", "shifting_saving", money],
  ["Saved by the sun", "solar_saving", money],
  ["Bought, kWh", "import_kwh", number],
  ["Sold, kWh", "export_kwh", number],
  ["Solar, kWh", "pv_kwh", number],
];
let grouping = "day";
let report;

export async function showHistory() {
  const by = grouping;
  markPressed(byId("grouping"), by);
  byId("csv").href = `api/ledger.csv?by=${by}`;
  try {
    const answer = await call(`ledger?by=${by}`);
    if (by !== grouping) return;
    report = answer;
    showReport(FIRST_LINES);
  } catch (error) {
    setText(byId("ledger-note"), `The history could not be read: ${error.message}.`);
  }
}

const isRough = (totals) => totals.spread_slots + totals.estimated_slots > 0;

function showReport(most) {
  const { total, periods, by } = report;
  setChildren(byId("totals"), [
    figure("Cost in all", money(total.net_cost)),
    figure("Saved by timing", money(total.shifting_saving)),
    total.solar_saving !== 0 && figure("Saved by the sun", money(total.solar_saving)),
    total.self_consumption_ratio !== null && figure("Sun used at home", number(100 * total.self_consumption_ratio, 0), "%"),
  ]);
  const columns = COLUMNS.filter(([, key], index) => index < 2 || total[key] !== 0);
  const shown = periods.slice(-most).reverse();
  const line = (totals) =>
    html(
      "tr",
      {},
      html("th", { scope: "row", title: totals.period }, period(totals.start, by), isRough(totals) && " *"),
      ...columns.map(([, key, say]) => html("td", {}, say(totals[key]))),
    );
  const headings = [by[0].toUpperCase() + by.slice(1), ...columns.map(([name]) => name)];
  const head = html("thead", {}, html("tr", {}, ...headings.map((name) => html("th", { scope: "col" }, name))));
  setChildren(byId("ledger"), shown.length ? [head, html("tbody", {}, ...shown.map(line))] : []);
  const caveat = shown.some(isRough) ? " * Partly estimated, as a price or a meter reading was missing." : "";
  const meaning = `Cost is what you bought less what you sold, without standing charges.${caveat}`;
  setText(byId("ledger-note"), shown.length ? meaning : "Nothing has been measured yet.");
  byId("show-all").hidden = shown.length === periods.length;
}

byId("show-all").addEventListener("click", () => showReport(Infinity));
byId("grouping").addEventListener("click", ({ target }) => {
  grouping = target.value ?? grouping;
  showHistory();
});
