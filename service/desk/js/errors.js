// The chart of each model's error on each quoted tranche.

import { colour, draw, erase, paths } from "./charts.js";
import { $ } from "./dom.js";
import { signed, strikes, times } from "./format.js";
import { MODELS, onPriced, price } from "./pricing.js";

const BAR_WIDTH = 0.2;

/** Bars that stand side by side, this one `offset` widths from its tranche's tick. */
function bars(offset) {
  const x0 = { unit: 1, values: (plot) => plot.data[0].map((x) => x + (offset - 0.45) * BAR_WIDTH) };
  const size = { unit: 1, values: (plot) => plot.data[0].map(() => 0.9 * BAR_WIDTH) };
  return paths.bars({ disp: { x0, size } });
}

onPriced(() => {
  const tranches = price.result?.tranches ?? [];
  const quoted = [...tranches.keys()].filter((at) => tranches[at].quote_error != null);
  $("errors").hidden = quoted.length === 0;
  $("errors").setAttribute("aria-busy", price.waiting);
  if (quoted.length === 0) return erase($("error-chart"));

  const models = MODELS.filter(({ answer }) => answer.result);
  const label = (x) => strikes(tranches[quoted[x]]);
  const places = [...quoted.keys()];
  draw($("error-chart"), {
    description: "The errors of the table above, as bars by tranche",
    x: {
      label: "Tranche", values: places, text: label,
      scale: { range: [-0.5, quoted.length - 0.5] },
      axis: { splits: () => places, values: () => places.map(label), grid: { show: false } },
    },
    y: {
      text: (value) => signed(value, 2),
      scale: { range: (_, low, high) => [1.1 * Math.min(low, -0.01), 1.1 * Math.max(high, 0.01)] },
    },
    series: models.map(({ key, label, answer }, place) => ({
      key, label, width: 0, fill: colour(key), paths: bars(place - (models.length - 1) / 2),
      values: quoted.map((at) => times(answer.result.tranches[at].quote_error, 100)),
    })),
  });
});
