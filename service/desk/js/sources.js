// Turning a file, pasted text or an example into the page's state.

import { get, send } from "./api.js";
import { daysOf, parseBoard, without } from "./board.js";
import { current, replace, state, update } from "./store.js";

const EXAMPLES = {
  high_yield: "High yield (synthetic)",
  investment_grade: "Investment grade (synthetic)",
};
const HISTORY = { quotes: "quotes.csv", rates: "rates.csv", tranches: "tranche_quotes.csv" };

/** For each kind of table, the state that it gives and the edits that it takes the place of. */
const TABLES = {
  quotes: { changes: ({ names }) => ({ panels: names, day: daysOf(names).at(-1) }) },
  rates: { changes: ({ discounts }) => ({ discounts }), outdates: ["discount"] },
  tranches: { changes: ({ boards }) => ({ ladders: boards }), outdates: ["tranches", "maturity"] },
};

let loading;

/** Withdraw the load under way, so that it cannot land on top of a later one. */
export function withdraw() {
  loading?.abort();
  loading = new AbortController();
  return loading.signal;
}

async function readTable(kind, upload, options, signal) {
  const query = String(new URLSearchParams(options));
  const path = `/v1/files/${kind}${query && `?${query}`}`;
  const result = await send({ method: "POST", path, upload }, signal);
  const reading = { source: upload.name ?? "the pasted cells", result };
  return { changes: TABLES[kind].changes(result), reading };
}

/** Load a File or text: a board if it is JSON, and else a table of this `kind`. */
export async function load(upload, kind, options) {
  const signal = withdraw();
  const blob = new Blob([upload]);
  if (/^\s*[{[]\s*["{}\]]/.test(await blob.slice(0, 4096).text()) || /\.json$/i.test(upload.name)) {
    const loaded = parseBoard(await blob.text());
    signal.throwIfAborted();
    return replace({ source: upload.name ?? "Pasted board", loaded });
  }
  if (kind !== "quotes" && !current) throw new Error("load a board or CDS quotes first");
  const { changes, reading } = await readTable(kind, upload, options, signal);
  if (kind === "quotes") {
    return replace({ ...changes, source: upload.name ?? "Pasted quotes", readings: { quotes: reading } });
  }
  const edits = without(state.edits, ...TABLES[kind].outdates);
  update({ ...changes, edits, readings: { ...state.readings, [kind]: reading } });
}

export async function loadExample(name) {
  const signal = withdraw();
  const fetched = (file) => send(get(`/desk/examples/${file}`), signal);
  if (name in EXAMPLES) {
    return replace({ example: name, source: EXAMPLES[name], loaded: await fetched(`${name}.json`) });
  }
  const all = { example: name, source: "Quotes by day (synthetic)", readings: {} };
  for (const [kind, file] of Object.entries(HISTORY)) {
    const { changes, reading } = await readTable(kind, new File([await fetched(file)], file), {}, signal);
    Object.assign(all, changes);
    all.readings[kind] = reading;
  }
  replace(all);
}
