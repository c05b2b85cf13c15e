// The calls that follow each change: the price first, then its hedges and its benchmarks.

import { post } from "./api.js";
import { bare, isQuoted } from "./board.js";
import { Latest } from "./latest.js";
import { current, subscribe } from "./store.js";

// A dragged slider sends one request, when it comes to rest.
const PAUSE_MS = 120;

const listeners = [];
const changed = () => listeners.forEach((listener) => listener());

export const onPriced = (listener) => listeners.push(listener);
export const price = new Latest(changed);
export const risk = new Latest(changed);
export const independent = new Latest(changed);
export const copula = new Latest(changed);

/** The three sets of prices, each with the colour of its key. */
export const MODELS = [
  { key: "model", label: "Model", answer: price },
  { key: "copula", label: "Best copula", answer: copula },
  { key: "independent", label: "Independent", answer: independent },
];

let timer;
let lastBoard;

subscribe(() => {
  const { request } = current;
  const board = JSON.stringify(bare(request));
  price.expire();
  risk.expire();
  // The benchmarks do not depend on the dependence, so they outlast a change of it alone.
  if (board !== lastBoard) [risk, independent, copula].forEach((answer) => answer.clear());
  lastBoard = board;
  changed();
  clearTimeout(timer);
  timer = setTimeout(() => reprice(request), PAUSE_MS);
});

async function reprice(request) {
  if (!(await price.run(post("/v1/tranches/price", request)))) {
    if (price.error) risk.clear();
    changed();
    return;
  }
  risk.run(post("/v1/tranches/risk", request));
  const board = bare(request);
  const due = (answer) => !answer.result && !answer.waiting;
  if (due(independent)) {
    independent.run(post("/v1/tranches/price", { ...board, dependence: { type: "independent" } }));
  }
  if (due(copula) && isQuoted(board)) {
    const dependence = { type: "gaussian_copula", rho: 0.3 };
    copula.run(post("/v1/tranches/remark", { ...board, dependence, level: "full" }));
  }
}
