// Repair, scrub and cleaning: when each last ran, how far it is, and a button to run it now.

import { job } from "../api/admin.js";
import { h, patch } from "../ui/dom.js";
import { ago, count, size } from "../ui/format.js";
import { button, card, soft, stepBar } from "../ui/parts.js";

/** @param {Repaired} done */
function repaired(done) {
  const { stripes, rebuilt_shards, moved_shards, unfinished_stripes, lost_objects } = done;
  const findings = [
    rebuilt_shards > 0 && `rebuilt ${count(rebuilt_shards, "shard")}`,
    moved_shards > 0 && `moved ${count(moved_shards, "shard")}`,
    unfinished_stripes > 0 && `could not mend ${count(unfinished_stripes, "stripe")}`,
    lost_objects > 0 && `could not read ${count(lost_objects, "object")}`,
    ...done.lost_volumes.map((volume) => `could not read all of volume ${volume}`),
  ].filter(Boolean);
  return `Checked ${count(stripes, "stripe")}; ${findings.join(", ") || "nothing to mend"}.`;
}

/** @param {{freed_bytes: number, repacked_stripes: number, held_bytes: number}} done */
function cleaned({ freed_bytes, repacked_stripes, held_bytes }) {
  const held = held_bytes > 0 ? ` Kept ${size(held_bytes)} for readers or a restored copy.` : "";
  return `Freed ${size(freed_bytes)}; repacked ${count(repacked_stripes, "stripe")}.${held}`;
}

/**
 * @typedef {object} Pass
 * @property {"repair" | "scrub" | "clean"} verb
 * @property {string} title
 * @property {string} about
 * @property {(result: any) => string} sum
 * @property {Step} [step] Set while a run that this tab began is under way.
 * @property {string} [outcome]
 */

/** @type {Pass[]} */
const PASSES = [
  { verb: "repair", title: "Repair", about: "Rebuilds shards that are missing.", sum: repaired },
  { verb: "scrub", title: "Scrub", about: "Reads and checks every byte.", sum: repaired },
  { verb: "clean", title: "Cleaning", about: "Frees the space of deleted data.", sum: cleaned },
];

/** Draws the newest status in the newest place; a run outlives both. */
let redraw = () => {};

/** @param {Pass} pass */
async function run(pass) {
  const show = (/** @type {Step | undefined} */ step) => {
    pass.step = step;
    redraw();
  };
  pass.outcome = undefined;
  show({ phase: "", done: 0, total: 0, bytes: false });
  try {
    pass.outcome = pass.sum(await job(`/${pass.verb}`, {}, show));
  } finally {
    show(undefined);
  }
}

/** @param {HTMLElement} into @param {Status} status */
export function upkeep(into, status) {
  /** @param {Pass} pass */
  function column(pass) {
    const last = status[`last_${pass.verb}`];
    const start = button("Run now", () => pass.step || run(pass));
    start.ariaLabel = `Run ${pass.title.toLowerCase()} now`;
    return h(
      "div",
      { class: "stat" },
      h("div", { class: "spread" }, h("h3", {}, pass.title), start),
      soft(pass.about),
      pass.step
        ? stepBar(pass.step)
        : h("small", {}, last ? `Last finished ${ago(last)}. ` : "Has not run yet. ", pass.outcome),
    );
  }

  redraw = () => {
    const own = PASSES.some((pass) => pass.step);
    const background = !own && status.running && stepBar(status.running);
    const state = h("small", {}, own || status.running ? "running" : "idle");
    patch(
      into,
      card("Upkeep", state, h("div", { class: "stats" }, PASSES.map(column)), background),
    );
  };
  redraw();
}
