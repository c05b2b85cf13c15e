// The desk page. Each module attaches itself to its part of index.html.

import "./pricing.js";
import "./assumed.js";
import "./calls.js";
import "./deltas.js";
import "./dependence.js";
import "./errors.js";
import "./job_start.js";
import "./ladder.js";
import "./load.js";
import "./losses.js";
import "./terms.js";
import "./tranches.js";

import { get, send } from "./api.js";
import { $, el, fill, notice } from "./dom.js";
import { watchJobs } from "./jobs.js";
import { askForKey } from "./key.js";
import { problem } from "./messages.js";
import { loadExample } from "./sources.js";
import { state, subscribe, update } from "./store.js";
import { followAddress } from "./views.js";

async function openExample(name) {
  try {
    await loadExample(name);
  } catch (error) {
    if (error.name !== "AbortError") fill($("page-problem"), problem(error, "Not loaded"));
  }
}

/** The first price of a new installation waits for the compiler, and the user should know why. */
async function sayWhileWarming() {
  try {
    await send(get("/readyz"));
  } catch (error) {
    notice(error.message, 3);
    if (error.code === "warming_up") setTimeout(sayWhileWarming, 2000);
  }
}

subscribe(() => {
  fill($("page-problem"));
  $("example").value = state.example;
});
$("example").addEventListener("change", ({ target }) => target.value && openExample(target.value));
$("key-open").addEventListener("click", async () => {
  if (!(await askForKey(el("p", {}, "Give your team's key, or none to forget the one in use.")))) return;
  update({});
  watchJobs();
});

followAddress();
openExample("high_yield");
sayWhileWarming();
