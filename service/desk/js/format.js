// Numbers and model terms as people read and type them.

import { el } from "./dom.js";

const ABSENT = "–";
const NUMBER = /^[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?$/i;
const SYMBOLS = {
  lambda_c: "λ_c", lambda_j: "λ_J", gamma: "γ", rho: "ρ", mu: "μ", sigma: "σ", eta: "η",
  kappa: "κ", theta: "θ", alpha: "α",
};

export const DEPENDENCES = {
  common_jump: "Common jump",
  gaussian_copula: "Gaussian copula",
  independent: "Independent",
  base_correlation: "Base correlation",
  duffie_garleanu: "Duffie–Gârleanu",
};

function written(value, options) {
  return value == null ? ABSENT : value.toLocaleString("en-US", options).replace("-", "−");
}

export function fixed(value, digits, signDisplay = "negative") {
  return written(value, { minimumFractionDigits: digits, maximumFractionDigits: digits, signDisplay });
}

export const significant = (value, digits = 4) => written(value, { maximumSignificantDigits: digits });
export const times = (value, factor) => (value == null ? null : value * factor);
export const percent = (value, digits = 2) => fixed(times(value, 100), digits);
export const signed = (value, digits) => fixed(value, digits, "exceptZero");
export const count = (n, noun) => `${fixed(n, 0)} ${noun}${n === 1 ? "" : "s"}`;
export const strikes = ({ attach, detach }) => `${typed(attach, 100)}–${typed(detach, 100)}%`;

/** Return a value as the text of an input whose unit is 1/`scale`. */
export function typed(value, scale = 1) {
  if (typeof value === "number") return String(Number((value * scale).toPrecision(12)));
  return typeof value === "string" ? value : (JSON.stringify(value ?? undefined) ?? "");
}

/** The inverse. Text that is no number is kept, so that the service can say what is wrong. */
export function parsed(text, scale = 1) {
  const bare = text.trim().replace("−", "-");
  const digits = scale === 100 ? bare.replace(/\s*%$/, "") : bare;
  if (!NUMBER.test(digits) || !Number.isFinite(Number(digits))) return bare || undefined;
  return Number((Number(digits) / scale).toPrecision(15));
}

/** Return the paper's symbol for a parameter. */
export function symbol(name) {
  if (!Object.hasOwn(SYMBOLS, name)) return name;
  const [letter, index] = SYMBOLS[name].split("_");
  return el("span", {}, letter, index && el("sub", {}, index));
}

/** Return statics or a dependence as "μ −1, σ 0.8", without its type. */
export function parameters(terms) {
  const value = (each) => {
    if (typeof each === "number") return significant(each);
    if (Array.isArray(each)) return ["[", each.map((one, at) => [at > 0 && ", ", value(one)]), "]"];
    return each && typeof each === "object" ? ["(", parameters(each), ")"] : String(each);
  };
  return Object.entries(terms)
    .filter(([name]) => name !== "type")
    .map(([name, each], at) => [at > 0 && ", ", symbol(name), " ", value(each)]);
}
