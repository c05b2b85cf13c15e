// One tranche's hedges, and the names that move it most.

import { curlButton } from "./curl.js";
import { $, choices, el, facts, fill, link, table } from "./dom.js";
import { count, fixed, signed, significant, strikes, symbol } from "./format.js";
import { showName } from "./name.js";
import { onPriced, price, risk } from "./pricing.js";

const NOTIONAL = 10_000_000;
const SHOWN = 15;

const cash = (perUnit) => fixed(perUnit * NOTIONAL, 0);
const points = (perUnit) => `${significant(100 * perUnit, 2)} pt`;
const noise = (error, format) => error > 0 && `Standard error ${format(error)}`;

function largest(names, measure) {
  const ranked = names.toSorted((a, b) => Math.abs(b[measure]) - Math.abs(a[measure])).slice(0, SHOWN);
  const cell = (name, field) => {
    const title = noise(name[`${field}_std_error`], cash);
    const td = el("td", { class: field === measure && "sized", title }, cash(name[field]));
    td.style.setProperty("--size", `${100 * Math.abs(name[field] / ranked[0][field]) || 0}%`);
    return td;
  };
  return table(["Name", "CS01", "Jump to default"], ranked.map((name) => [
    link(name.id, () => showName(name.id), { title: name.id, "data-key": name.id }),
    cell(name, "cs01"),
    cell(name, "jump_to_default"),
  ]));
}

function render() {
  $("deltas").hidden = !price.result || Boolean(risk.error);
  $("deltas").setAttribute("aria-busy", risk.waiting);
  fill($("delta-curl"), curlButton(risk.call));
  if (!price.result) return;
  choices($("delta-tranche"), price.result.tranches.map((each, at) => [String(at), strikes(each)]));
  const tranche = risk.result?.tranches[$("delta-tranche").value];
  if (!tranche) return fill($("delta-table"), el("p", { class: "quiet" }, "Working out the hedges…"));

  const cs01 = el("span", { title: noise(tranche.cs01_std_error, cash) }, cash(tranche.cs01));
  const slopes = Object.entries(tranche.dependence_sensitivities).map(([name, slope]) => [
    ["∂/∂", symbol(name)],
    el("span", { title: noise(tranche.dependence_std_errors[name], points) }, `${signed(100 * slope, 2)} pt`),
  ]);
  const shown = `${Math.min(SHOWN, tranche.names.length)} of ${count(tranche.names.length, "name")}`;
  fill($("delta-table"),
    facts([["CS01", cs01], ...slopes]),
    largest(tranche.names, $("delta-order").value),
    el("p", { class: "quiet" }, `${shown}. The buyer's gain on 10 million.`));
}

onPriced(render);
$("delta-tranche").addEventListener("change", render);
$("delta-order").addEventListener("change", render);
