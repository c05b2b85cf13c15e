// The team's jobs: watching them, and what can be done with each.

import { address, get, jobPath, post, send } from "./api.js";
import { $, ask, el, fill, link } from "./dom.js";
import { fixed } from "./format.js";
import { hideResult, priceWith, showResult } from "./job_result.js";
import { Latest } from "./latest.js";
import { problem, warnings } from "./messages.js";
import { isShown, onView } from "./views.js";

const PAGE = 20;
const LONGEST_PAGE = 1000;
const BUSY_POLL_MS = 700;
const IDLE_POLL_MS = 5000;

const list = new Latest(render);
/** By id. A row is rebuilt only when its status changes, so that a poll never eats a click. */
let rows = new Map();
let limit = PAGE;
let actionError = null;
let timer;

const unfinished = (job) => job.status === "queued" || job.status === "running";

/** Read the list now, and again for as long as it is in view or a job is under way. */
export async function watchJobs() {
  clearTimeout(timer);
  await list.run(get(`/v1/jobs?limit=${limit}`));
  if (list.waiting) return;
  const busy = list.result?.jobs.some(unfinished);
  if (busy || isShown("jobs")) timer = setTimeout(watchJobs, busy ? BUSY_POLL_MS : IDLE_POLL_MS);
}

function action(label, job, act) {
  return link(label, async () => {
    actionError = null;
    try {
      await act(job);
    } catch (error) {
      actionError = error;
    }
    watchJobs();
  }, { "data-key": `${label} ${job.id}` });
}

async function remove(job) {
  const what = el("p", { class: "wrap" }, `${job.kind} ${job.id} and its result go for the whole team.`);
  if (!(await ask("Delete this job?", "Delete", what))) return;
  await send({ method: "DELETE", path: jobPath(job.id) });
  hideResult(job.id);
}

function actions(job) {
  if (unfinished(job)) return action("Cancel", job, () => send(post(jobPath(job.id, "/cancel"))));
  const gave = (kind) => job.status === "succeeded" && job.kind.startsWith(kind);
  const report = address(`/desk/report.html?${new URLSearchParams({ job: job.id })}`);
  return [
    gave("calibrations/") && action("Price with it", job, priceWith),
    // A tab that knows its opener starts with a copy of its key.
    gave("backtests/") && el("a", { href: report, target: "_blank", rel: "opener" }, "Open the report"),
    gave("") && action("Result", job, showResult),
    action("Delete", job, remove),
  ];
}

function row(job) {
  let tr = rows.get(job.id);
  if (tr?.dataset.status !== job.status) {
    tr = el("tr", { "data-status": job.status },
      el("th", { scope: "row" }, el("code", {}, job.id)),
      el("td", {}, job.kind),
      el("td", {}, new Date(job.created_at).toLocaleString("sv-SE")), // which writes ISO's order
      el("td", { class: `wrap ${job.status}` }, job.status, job.error && `: ${job.error.detail}`),
      el("td", {}, el("progress", { "aria-label": "Progress" }), el("span")),
      el("td", {}, actions(job)));
  }
  const { done, total } = job.progress;
  const bar = Object.assign(tr.querySelector("progress"), { max: total || 1, value: done });
  bar.nextSibling.textContent = `${fixed(done, 0)} / ${fixed(total, 0)}`;
  return tr;
}

function render() {
  if (list.waiting) return;
  const jobs = list.result?.jobs ?? [];
  rows = new Map(jobs.map((job) => [job.id, row(job)]));
  const body = $("job-table").tBodies[0];
  const wanted = [...rows.values()];
  if (wanted.length !== body.rows.length || wanted.some((tr, at) => tr !== body.rows[at])) {
    fill(body, wanted);
  }
  fill($("job-messages"), problem(actionError ?? list.error), warnings(list.result?.warnings ?? []));
  const running = jobs.filter(unfinished).length;
  Object.assign($("jobs-running"), { hidden: running === 0, textContent: running });
  $("job-table").hidden = jobs.length === 0;
  $("jobs-none").hidden = jobs.length > 0 || !list.result;
  $("jobs-older").hidden = !list.result?.next_cursor || limit === LONGEST_PAGE;
}

onView(() => {
  actionError = null;
  if (isShown("jobs")) watchJobs();
});
$("jobs-older").addEventListener("click", () => {
  limit = Math.min(5 * limit, LONGEST_PAGE);
  watchJobs();
});
