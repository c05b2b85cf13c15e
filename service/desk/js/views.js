// Which view is shown. It is in the address, so that Back and a reload keep it.

import { $ } from "./dom.js";

const tabs = [...document.querySelectorAll("nav a")];
const listeners = [];

export const onView = (listener) => listeners.push(listener);
export const isShown = (view) => !$(`view-${view}`).hidden;

export function show(view) {
  if (location.hash !== `#${view}`) history.pushState(null, "", `#${view}`);
  followAddress();
}

export function followAddress() {
  const chosen = tabs.find((tab) => tab.hash === location.hash) ?? tabs[0];
  for (const tab of tabs) {
    tab.ariaCurrent = tab === chosen ? "page" : null;
    $(`view-${tab.hash.slice(1)}`).hidden = tab !== chosen;
  }
  for (const listener of listeners) listener();
}

addEventListener("hashchange", followAddress);
