// The dialog for files and pasted cells. Pasting or dropping anywhere on the page opens it.

import { $, choices, el, fill } from "./dom.js";
import { markInvalid, problem } from "./messages.js";
import { queryOptions } from "./schema.js";
import { load, withdraw } from "./sources.js";
import { isShown, show } from "./views.js";

const dialog = $("load");
const optionInputs = () => [...$("load-options").querySelectorAll("[name]")];

function option({ name, description, values, isDate }) {
  const attributes = { name, "data-pointer": `/${name}` };
  const input = values
    ? choices(el("select", attributes), ["", ...values].map((value) => [value, value]))
    : el("input", { ...attributes, placeholder: isDate && "YYYY-MM-DD" });
  return el("label", { class: "row", title: description }, el("code", {}, name), input);
}

async function showOptions() {
  const kind = $("load-kind").value;
  fill($("load-options"));
  try {
    const options = (await queryOptions(`/v1/files/${kind}`)).filter(({ name }) => name !== "table");
    if (kind === $("load-kind").value) fill($("load-options"), options.map(option));
  } catch (error) {
    fill($("load-problem"), problem(error));
  }
}

/** Each opening starts afresh: a unit that settled one file must not be applied to the next. */
function open() {
  $("load-form").reset();
  $("load-more").open = false;
  fill($("load-problem"));
  showOptions();
  dialog.showModal();
}

async function submit(event) {
  event.preventDefault();
  const upload = $("load-file").files[0] ?? $("load-text").value;
  const options = optionInputs().map((input) => [input.name, input.value.trim()]);
  fill($("load-problem"));
  $("load-submit").textContent = "Reading…";
  try {
    if (!upload) throw new Error("choose a file, or paste some cells");
    await load(upload, $("load-kind").value, options.filter(([, value]) => value));
    dialog.close();
    if (isShown("calls")) show("tranches");
  } catch (error) {
    if (error.name === "AbortError") return;
    fill($("load-problem"), problem(error, "Not loaded"));
    markInvalid($("load-options"), error);
    const wanted = $("load-options").querySelector('[aria-invalid="true"]');
    $("load-more").open ||= Boolean(wanted);
    wanted?.focus();
  } finally {
    $("load-submit").textContent = "Load";
  }
}

$("load-open").addEventListener("click", open);
$("load-cancel").addEventListener("click", () => {
  withdraw();
  dialog.close();
});
$("load-form").addEventListener("submit", submit);
$("load-kind").addEventListener("change", showOptions);
$("load-file").addEventListener("change", () => ($("load-text").value = ""));
$("load-text").addEventListener("input", () => ($("load-file").value = ""));
dialog.addEventListener("cancel", withdraw);

document.addEventListener("paste", (event) => {
  const text = event.clipboardData.getData("text/plain");
  if (!text || event.target.closest?.("input, textarea") || document.querySelector("dialog[open]")) return;
  event.preventDefault();
  open();
  $("load-text").value = text;
  $("load-submit").focus();
});
document.addEventListener("dragover", (event) => event.preventDefault());
document.addEventListener("drop", (event) => {
  if (event.dataTransfer.files.length === 0) return;
  event.preventDefault();
  if (!dialog.open) open();
  $("load-text").value = "";
  $("load-file").files = event.dataTransfer.files;
  $("load-submit").focus();
});
