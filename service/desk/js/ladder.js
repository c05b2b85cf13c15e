// The inputs of the tranches: strikes, coupons and the market's upfronts.

import { $, el, fill, link } from "./dom.js";
import { parsed, typed } from "./format.js";
import { current, edit, subscribe } from "./store.js";

/** Each field, with what one unit of it is in its input. */
const SCALES = { attach: 100, detach: 100, coupon_bp: 1, upfront: 100 };

const body = $("ladder").tBodies[0];
const tranches = () => current.request.tranches;

function row(at) {
  const input = ([field, scale]) => el("td", {}, el("input", {
    name: field, inputmode: "decimal", "aria-label": `Tranche ${at + 1}: ${field}`,
    "data-pointer": `/tranches/${at}/${field}`,
    onchange: ({ target }) => {
      const changed = { ...tranches()[at], [field]: parsed(target.value, scale) };
      edit({ tranches: tranches().with(at, changed) });
    },
  }));
  const remove = link("×", () => edit({ tranches: tranches().toSpliced(at, 1) }), {
    "aria-label": `Remove tranche ${at + 1}`, "data-key": `remove ${at}`,
  });
  return el("tr", {}, Object.entries(SCALES).map(input), el("td", {}, remove));
}

subscribe(() => {
  if (body.rows.length !== tranches().length) fill(body, tranches().map((_, at) => row(at)));
  tranches().forEach((tranche, at) => {
    for (const input of body.rows[at].querySelectorAll("input")) {
      input.value = typed(tranche[input.name], SCALES[input.name]);
    }
  });
});

$("ladder-add").addEventListener("click", () => {
  const { detach = 0, coupon_bp = 500 } = tranches().at(-1) ?? {};
  edit({ tranches: [...tranches(), { attach: detach < 1 ? detach : 0, detach: 1, coupon_bp }] });
  body.lastChild.querySelector("input").focus();
});
