// A backtest's report in a tab of its own. A plain link to it could not carry the key.

import { get, jobPath, send } from "./api.js";
import { $ } from "./dom.js";
import { problem } from "./messages.js";

try {
  const html = await send(get(jobPath(new URLSearchParams(location.search).get("job"), "/report")));
  // Scripts that are parsed in this way never run, and the page's policy forbids inline ones too.
  const report = new DOMParser().parseFromString(html, "text/html");
  document.documentElement.replaceWith(report.documentElement);
} catch (error) {
  $("notice").after(problem(error, "No report"));
  $("notice").textContent = "";
}
