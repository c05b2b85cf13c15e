// The chart of the loss distribution at maturity, with the tranches' strikes.

import { colour, draw, erase } from "./charts.js";
import { $ } from "./dom.js";
import { count, fixed, significant } from "./format.js";
import { MODELS, onPriced, price } from "./pricing.js";

// In percent. Below this a chance is mostly sampling noise.
const LEAST_CHANCE = 1e-3;
const LEAST_LINEAR_CHANCE = 0.05;

/**
 * The service gives the law of the number of defaults. This places it on an axis of loss, in
 * percent: `lost` so far, and `each` further default, which is `exact` if all names cost the same.
 */
function lossScale({ names, recovery }) {
  const total = names.reduce((sum, name) => sum + (name.weight ?? 1), 0);
  const cost = (name) => {
    const recovered = name.defaulted?.recovery ?? recovery ?? name.curve.recovery;
    return (100 * (name.weight ?? 1) * (1 - recovered)) / total;
  };
  const sum = (values) => values.reduce((a, b) => a + b, 0);
  const live = names.filter((name) => !name.defaulted).map(cost);
  return {
    lost: sum(names.filter((name) => name.defaulted).map(cost)),
    each: sum(live) / live.length,
    exact: live.every((value) => Math.abs(value - live[0]) < 1e-9),
  };
}

function strikeLines(plot, tranches) {
  const { ctx, bbox } = plot;
  ctx.save();
  ctx.strokeStyle = colour("edge")();
  ctx.lineWidth = devicePixelRatio;
  ctx.setLineDash([3 * devicePixelRatio, 3 * devicePixelRatio]);
  ctx.beginPath();
  for (const strike of new Set(tranches.flatMap(({ attach, detach }) => [attach, detach]))) {
    const x = Math.round(plot.valToPos(100 * strike, "x", true));
    if (x <= bbox.left + 1 || x > bbox.left + bbox.width) continue;
    ctx.moveTo(x, bbox.top);
    ctx.lineTo(x, bbox.top + bbox.height);
  }
  ctx.stroke();
  ctx.restore();
}

function render() {
  const law = price.result?.default_count_distribution;
  $("losses").hidden = !(law?.length > 1);
  $("losses").setAttribute("aria-busy", price.waiting);
  if ($("losses").hidden) return erase($("loss-chart"));

  const log = $("loss-log").checked;
  const { lost, each, exact } = lossScale(price.call.json);
  const models = MODELS.filter(({ answer }) => answer.result?.default_count_distribution);
  const laws = models.map(({ answer }) => answer.result.default_count_distribution.map((p) => 100 * p));
  const least = log ? LEAST_CHANCE : LEAST_LINEAR_CHANCE;
  const last = Math.max(1, ...laws.map((chances) => chances.findLastIndex((p) => p >= least)));
  const ticks = (_, values) => values.map((value) => (value == null ? "" : `${significant(value)}%`));
  const cost = `${significant(each, 3)}%`;
  $("loss-facts").textContent = exact
    ? `by number of defaults, at ${cost} each; strikes dashed`
    : `by number of defaults, drawn at their mean of ${cost}; strikes dashed`;
  draw($("loss-chart"), {
    description: "The chance of each loss of the portfolio at maturity",
    x: {
      label: "Loss", values: law.slice(0, last + 1).map((_, k) => lost + k * each),
      text: (loss) => `${fixed(loss, 1)}% (${count(Math.round((loss - lost) / each), "default")})`,
      axis: { values: ticks, grid: { show: false } },
    },
    y: {
      text: (chance) => (chance < LEAST_CHANCE ? `< ${LEAST_CHANCE}%` : `${significant(chance, 3)}%`),
      scale: log
        ? { distr: 3, range: (_, __, high) => [LEAST_CHANCE, 1.5 * high] }
        : { range: (_, __, high) => [0, 1.05 * high] },
      axis: { values: ticks, ...(log && { splits: () => [0.001, 0.01, 0.1, 1, 10, 100], filter: (_, all) => all }) },
    },
    series: models.map(({ key, label }, at) => ({
      key, label, width: key === "model" ? 2 : 1.25,
      values: laws[at].slice(0, last + 1).map((p) => Math.max(p, LEAST_CHANCE / 100)),
    })),
    underlay: (plot) => strikeLines(plot, price.result.tranches),
  });
}

onPriced(render);
$("loss-log").addEventListener("change", render);
