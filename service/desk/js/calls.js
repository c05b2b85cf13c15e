// The list of the page's calls.

import { callLog, calls } from "./api.js";
import { curlButton } from "./curl.js";
import { $, el, fill, table } from "./dom.js";
import { fixed } from "./format.js";
import { isShown, onView } from "./views.js";

function row({ call, at, status, ms }) {
  const copy = curlButton(call);
  copy.dataset.key += ` ${call.method === "GET" ? "" : at.getTime()}`;
  return [
    el("code", {}, `${call.method} ${call.path}`),
    copy,
    el("span", { class: status >= 400 && "failed" }, status ?? "…"),
    fixed(ms, 0),
    at.toLocaleTimeString("en-GB"),
    String(call.json?.dependence?.type ?? ""),
  ];
}

function render() {
  if (!isShown("calls")) return;
  const headings = ["Call", "Command", "Status", "ms", "Sent", "Dependence"];
  fill($("call-table"), table(headings, calls.map(row), { class: "text" }));
}

callLog.addEventListener("change", render);
onView(render);
