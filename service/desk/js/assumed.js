// What the page assumed, and how the service read the tables that it was given.

import { ASSUMPTIONS } from "./board.js";
import { $, el, fill } from "./dom.js";
import { count, parameters, strikes, typed } from "./format.js";
import { warnings } from "./messages.js";
import { current, state, subscribe } from "./store.js";

const { maturity, discount, statics, dependence, tranches } = ASSUMPTIONS;
const WORDS = {
  maturity: () => `a maturity of ${maturity}`,
  discount: () => `a flat rate of ${typed(discount.rate, 100)}%`,
  statics: () => [`${statics.type} statics (`, parameters(statics), ")"],
  dependence: () => ["a common jump (", parameters(dependence), ")"],
  tranches: () => `tranches ${tranches.map(strikes).join(", ")} at ${tranches[0].coupon_bp} bp`,
};

function reading({ source, result: { read_as: read, skipped } }) {
  const rows = read.sheets.reduce((sum, sheet) => sum + sheet.rows, 0);
  const left = skipped.reduce((sum, each) => sum + each.count, 0);
  const summary = [
    count(rows, "row"),
    [...new Set([read.first_date, read.last_date])].join(" to "),
    read.unit && `in ${read.unit}`,
    read.date_order && `dates as ${read.date_order}`,
    left && `${left} skipped`,
  ];
  const column = (each) =>
    `${each.header} as ${[each.id, each.maturity, each.role].filter(Boolean).join(" ")}`;
  const lines = [
    ...read.sheets.map((sheet) => [
      sheet.sheet && `${sheet.sheet}: `,
      `Took ${sheet.columns.map(column).join(", ")}.`,
      sheet.ignored_columns.length > 0 && ` Ignored ${sheet.ignored_columns.join(", ")}.`,
    ]),
    ...skipped.map((each) => ["Skipped ", each.id && `${each.id}: `, `${each.detail} (${each.count})`]),
  ];
  return el("details", {},
    el("summary", {}, `Read ${source}: ${summary.filter(Boolean).join(", ")}`),
    el("ul", {}, lines.map((line) => el("li", {}, line))));
}

subscribe(() => {
  const { assumed, notes } = current;
  const readings = Object.values(state.readings);
  fill($("assumed"),
    assumed.length > 0 && el("p", { class: "warning" },
      el("b", {}, "Assumed, as the input gives none: "),
      assumed.map((field, at) => [at > 0 && "; ", WORDS[field]()]),
      ". Set your own in the shaded inputs."),
    warnings([
      ...notes.map((detail) => ({ detail })),
      ...readings.flatMap(({ result }) => result.warnings),
    ]),
    readings.length > 0 && el("div", { class: "note" }, readings.map(reading)));
});
