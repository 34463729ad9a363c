// One volume: a column for each disk, with the cells that change lit up.

import { get, getStatus } from "../api/admin.js";
import { h } from "../ui/dom.js";
import { name, number, size } from "../ui/format.js";
import { live } from "../ui/live.js";
import { badge, button, card, heading, link, row } from "../ui/parts.js";
import { blockPanel } from "./block.js";
import { offlineButton } from "./disks.js";
import { volumePath, volumeSafety } from "./volumes.js";

const LINES = 10;
const NEVER_WRITTEN = "0.0.0";
/** How long a cell stays lit after it changed, in milliseconds. */
const LIT_FOR = 8000;

/** @param {Visit} visit */
export async function volume({ main, params, signal }) {
  const path = volumePath(params.get("name") ?? "");
  /** @type {Grid} */
  const sample = await get(`${path}/grid?row=0&rows=1`);
  // A row of the X-code has several levels.
  const levels = 1 + Math.max(...sample.rows[0].cells.map((cell) => cell.level));
  const rows = Math.max(1, Math.floor(LINES / levels));
  let [first, chosen] = [0, 0];
  /** What each cell in view last held, and when that changed. @type {Map<string, {versions: string, at: number}>} */
  const seen = new Map();

  async function load() {
    /** @type {[Grid, Status]} */
    const [grid, status] = await Promise.all([
      get(`${path}/grid?row=${first}&rows=${rows}`),
      getStatus(),
    ]);
    for (const { row, cells } of grid.rows) {
      for (const cell of cells.filter(answered)) {
        const [place, versions] = [
          placeOf(row, cell),
          cell.members.map((member) => member.version).join(),
        ];
        const before = seen.get(place);
        if (before?.versions !== versions)
          seen.set(place, { versions, at: before ? Date.now() : 0 });
      }
    }
    return { grid, status };
  }

  /** @param {number} row */
  function turnTo(row) {
    first = row;
    seen.clear();
    return view.refresh();
  }

  /** @param {number} row @param {Cell} cell */
  function drawCell(row, cell) {
    const blocks = cell.members.map((member) => member.block);
    const lit = Date.now() - (seen.get(placeOf(row, cell))?.at ?? 0) < LIT_FOR;
    const written = cell.members.some((member) => member.version !== NEVER_WRITTEN);
    const state = !answered(cell) ? "absent" : lit ? "changed" : written ? "written" : "blank";
    const look = `cell ${cell.parity ? "parity" : "data"} ${state} ${blocks.includes(chosen) ? "chosen" : ""}`;
    if (cell.parity)
      return h(
        "div",
        { class: look, title: `Parity of blocks ${blocks.join(", ")}: ${state}` },
        "P",
      );
    const choose = () => {
      chosen = blocks[0];
      view.redraw();
      return panel.read(chosen);
    };
    const label = `Block ${blocks[0]}, ${state}`;
    return h(
      "button",
      {
        class: look,
        "aria-label": label,
        title: label,
        "aria-pressed": String(blocks[0] === chosen),
        onclick: choose,
      },
      blocks[0],
    );
  }

  /** @param {{grid: Grid, status: Status}} both @returns {Child} */
  function draw({ grid, status }) {
    const seats = grid.volume.disks;
    const lines = grid.rows.flatMap(({ row, cells }) =>
      Array.from({ length: levels }, (_, level) => {
        const line = seats.map(({ id, column }) => {
          // A column is on two disks while it moves.
          const copies = cells.filter((cell) => cell.level === level && cell.column === column);
          return copies.find(({ disk }) => disk === id) ?? copies.find(({ disk }) => !disk);
        });
        return h(
          "tr",
          {},
          line.map((cell) => h("td", {}, cell && drawCell(row, cell))),
        );
      }),
    );
    const heads = seats.map((seat) => seatHead(seat, status, view.refresh));
    const last = Math.min(first + rows, grid.total_rows);
    const pager = row(
      h("small", {}, `Rows ${number(first + 1)} to ${number(last)} of ${number(grid.total_rows)}`),
      button("Previous", first > 0 && (() => turnTo(first - rows))),
      button("Next", last < grid.total_rows && (() => turnTo(last))),
    );
    const table = h(
      "table",
      { class: "grid" },
      h("thead", {}, h("tr", {}, heads)),
      h("tbody", {}, lines),
    );
    return card(
      "Blocks",
      volumeSafety(grid.volume),
      h("div", { class: "scroll" }, table),
      h("div", { class: "spread" }, legend(), pager),
    );
  }

  const view = live({ signal, every: 700, load, draw });
  const panel = blockPanel(path, sample.volume.block_size, view.refresh);
  const { size: bytes, code, block_size } = sample.volume;
  main.append(
    heading(
      h(
        "span",
        { class: "crumbs" },
        h("a", { href: link("volumes") }, "Volumes"),
        " / ",
        name(sample.volume.name),
      ),
      `${size(bytes)} in blocks of ${size(block_size)}, code ${code}. A write changes its block and the parity that covers it.`,
    ),
    h("div", { class: "pair widest-first" }, view.element, panel.element),
  );
  await panel.read(chosen);
}

/** @param {number} row @param {Cell} cell */
const placeOf = (row, cell) => `${row}.${cell.level}.${cell.column}.${cell.disk}`;

/** @param {Cell} cell */
const answered = (cell) => cell.members.every((member) => member.version !== null);

/** @param {Seat} seat @param {Status} status @param {Refresh} refresh */
function seatHead(seat, status, refresh) {
  const disk = status.disks.find((disk) => disk.id === seat.id);
  const state = !seat.up
    ? badge("down", "bad")
    : seat.state === "live"
      ? badge("up", "good")
      : badge("rebuilding", "warn");
  const label = disk?.address.split("/").findLast(Boolean) ?? seat.id;
  return h(
    "th",
    { scope: "col" },
    h(
      "div",
      {},
      h("span", { title: disk?.address }, name(label)),
      state,
      disk && offlineButton(disk, status, refresh),
    ),
  );
}

function legend() {
  const looks = {
    "data written": "data",
    "parity written": "parity",
    changed: "just changed",
    "data blank": "never written",
    absent: "no answer",
  };
  return h(
    "p",
    { class: "legend" },
    Object.entries(looks).map(([look, words]) =>
      h("span", {}, h("i", { class: `cell ${look}` }), words),
    ),
  );
}
