// Building elements. A string only ever becomes a text node, so users' text stays text.

export const $ = (id) => document.getElementById(id);

const present = (children) => children.flat(Infinity).filter((child) => child || child === 0);

/** Return an element. An attribute such as `onclick` is a listener; null and false are left out. */
export function el(tag, attributes = {}, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (value != null && value !== false) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...present(children));
  return element;
}

/** Replace an element's children. The focus stays on the control with the same `data-key`. */
export function fill(element, ...children) {
  const key = element.contains(document.activeElement) && document.activeElement.dataset.key;
  element.replaceChildren(...present(children));
  if (key) element.querySelector(`[data-key="${CSS.escape(key)}"]`)?.focus({ preventScroll: true });
}

/** Give a select these [value, label] pairs. The same ones are left alone, as it may be open. */
export function choices(select, pairs, value = select.value) {
  const shown = [...select.options].map((option) => [option.value, option.textContent]);
  if (JSON.stringify(shown) !== JSON.stringify(pairs)) {
    fill(select, pairs.map(([each, label]) => el("option", { value: each }, label)));
  }
  select.value = value;
  if (select.selectedIndex < 0) select.selectedIndex = 0;
  return select;
}

export const link = (label, onclick, attributes = {}) =>
  el("button", { type: "button", class: "link", onclick, ...attributes }, label);

/** Return a table whose rows start with their heading. A cell is its content, or a `td`. */
export function table(headings, rows, attributes = {}) {
  const cell = (content) => (content?.tagName === "TD" ? content : el("td", {}, content));
  const row = ([first, ...rest]) => el("tr", {}, el("th", { scope: "row" }, first), rest.map(cell));
  const head = el("tr", {}, headings.map((heading) => el("th", { scope: "col" }, heading)));
  return el("table", attributes, el("thead", {}, head), el("tbody", {}, rows.map(row)));
}

/** Return a line of [label, value] pairs. */
export function facts(pairs) {
  const fact = ([label, value]) => el("div", {}, el("dt", {}, label), el("dd", {}, value));
  return el("dl", { class: "facts" }, pairs.filter(Boolean).map(fact));
}

/** Show a modal form, and resolve to whether its `action` was chosen. */
export function ask(title, action, ...content) {
  const cancel = el("button", { type: "button", onclick: () => dialog.close() }, "Cancel");
  const accept = el("button", { class: "primary", value: "yes" }, action);
  const form = el("form", { method: "dialog" },
    el("h2", {}, title), content, el("footer", {}, cancel, accept));
  const dialog = el("dialog", { class: "small", "aria-label": title }, form);
  document.body.append(dialog);
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => {
      dialog.remove();
      resolve(dialog.returnValue === "yes");
    });
  });
}

let noticeTimer;

/** Say something in the bar, for some seconds or until the next notice. */
export function notice(text, seconds = 4) {
  clearTimeout(noticeTimer);
  $("notice").textContent = text;
  if (seconds) noticeTimer = setTimeout(() => notice("", 0), 1000 * seconds);
}
