// Errors and warnings, in the service's own words.

import { curlButton } from "./curl.js";
import { el } from "./dom.js";
import { count } from "./format.js";

const SHOWN_AT_ONCE = 2;

const remark = ({ detail, pointer }) => [detail, " ", pointer && el("code", {}, pointer)];
const list = (remarks) => el("ul", {}, remarks.map((each) => el("li", {}, remark(each))));

/** Return the box of an error, or nothing if there is none. `subject` says what failed. */
export function problem(error, subject) {
  if (!error) return null;
  const faults = error.errors ?? [];
  const own = faults.find((fault) => fault.detail === error.message);
  const others = faults.filter((fault) => fault !== own);
  const trace = [error.code, error.requestId && `request ${error.requestId}`].filter(Boolean);
  return el("div", { class: "problem", role: "alert" },
    el("p", {}, subject && el("b", {}, `${subject}: `), remark(own ?? { detail: error.message })),
    others.length > 0 && list(others),
    error.call && el("p", {}, el("code", {}, trace.join(", ")), " ", curlButton(error.call)));
}

/** Return the box of some warnings, each once. Many are folded behind the first. */
export function warnings(remarks) {
  const unique = [...new Map(remarks.map((each) => [each.detail, each])).values()];
  if (unique.length === 0) return null;
  if (unique.length <= SHOWN_AT_ONCE) {
    return el("div", { class: "warning" }, unique.map((each) => el("p", {}, remark(each))));
  }
  const [first, ...rest] = unique;
  const more = el("b", {}, ` and ${count(rest.length, "more warning")}`);
  return el("details", { class: "warning" }, el("summary", {}, remark(first), more), list(rest));
}

/** Mark the inputs that an error points at, and no others. */
export function markInvalid(container, error) {
  const pointers = (error?.errors ?? []).map((fault) => `${fault.pointer}/`);
  for (const input of container.querySelectorAll("[data-pointer]")) {
    const wrong = pointers.some((pointer) => pointer.startsWith(`${input.dataset.pointer}/`));
    input.setAttribute("aria-invalid", wrong);
  }
}
