// Whether the data is safe, what to do if it is not, and what the node is doing.

import { getStatus } from "../api/admin.js";
import { h } from "../ui/dom.js";
import { count, name, sentence, size } from "../ui/format.js";
import { icon } from "../ui/icons.js";
import { live } from "../ui/live.js";
import { bar, card, heading, link, notice, soft, stat, table } from "../ui/parts.js";
import { DISK_TONES } from "./disks.js";
import { traffic } from "./traffic.js";
import { upkeep } from "./upkeep.js";

/** Past this share of the disks' space, the overview says so. */
const NEARLY_FULL = 0.9;

/** @param {Visit} visit */
export function overview({ main, signal }) {
  const charts = traffic(signal);
  const passes = h("div");
  const status = live({
    signal,
    every: 1500,
    load: getStatus,
    draw(status) {
      upkeep(passes, status);
      return [safety(status), advice(status), lost(status), figures(status)];
    },
  });
  main.append(heading("Overview", null), status.element, charts, passes);
}

/** @param {Status} status */
function safety(status) {
  const down = status.disks.some((disk) => disk.state === "down");
  const harmed = status.lost_objects > 0 || status.lost_volumes.length > 0 || status.can_lose < 0;
  const tone = harmed ? "bad" : status.can_lose === 0 || down ? "warn" : "good";
  const [data, parity] = status.code.split("+").map(Number);
  const [verdict, ...next] = status.safety.split(/(?<=\.) /);
  const how = `Encrypted, and stored as ${count(data, "data shard")} and ${parity} of parity`;
  const lamps = status.disks.map((disk) =>
    h("i", { class: DISK_TONES[disk.state], title: `${disk.address}: ${disk.state}` }),
  );
  return h(
    "section",
    { class: `safety ${tone}`, "aria-label": "Safety" },
    icon(tone === "good" ? "shield" : "alert"),
    h(
      "div",
      { "aria-live": "polite" },
      h("h2", {}, sentence(verdict)),
      soft(sentence(next.join(" ") || how)),
    ),
    h("a", { class: "lamps", href: link("disks"), "aria-label": "See the disks" }, lamps),
  );
}

/** @param {Disk[]} disks */
function space(disks) {
  const live = disks.filter((disk) => disk.state !== "down");
  const capacity = live.reduce((sum, disk) => sum + disk.capacity, 0);
  return { capacity, free: live.reduce((sum, disk) => sum + disk.free, 0) };
}

/** Everything that wants the operator's attention, each with its next step. @param {Status} status */
function advice(status) {
  const { capacity, free } = space(status.disks);
  const toDisks = () => h("a", { class: "button", href: link("disks") }, "See disks and nodes");
  const warn = (/** @type {string} */ text) => notice("warn", sentence(text), toDisks());
  const down = status.disks.filter((disk) => disk.state === "down").length;
  const lying = status.disks.filter((disk) => disk.bad_reads > 0).length;
  const away = status.nodes.filter((node) => node.state === "down").length;
  const leaderless = status.ranges.filter((range) => range.leader === null).length;
  const unarchived = status.nodes.find((node) => node.archive_error)?.archive_error;
  return [
    status.write_problem &&
      notice("bad", sentence(`writes are refused: ${status.write_problem}`), toDisks()),
    leaderless > 0 &&
      notice(
        "bad",
        sentence(
          `no leader for ${count(leaderless, "range")} of the index: keys there cannot be reached until most of their nodes are up`,
        ),
      ),
    down > 0 &&
      warn(
        `${count(down, "disk")} down. Bring back what you can. Remove what is dead, and repair rebuilds its shards on the others`,
      ),
    away > 0 && warn(`${count(away, "node")} down. Start what you can, and remove what is gone`),
    lying > 0 &&
      warn(
        `${count(lying, "disk")} returned damaged bytes, which were caught and not served. Run a scrub, and replace a disk that keeps doing it`,
      ),
    free < capacity * (1 - NEARLY_FULL) &&
      warn("the disks are nearly full. Add one, or delete files and clean"),
    unarchived && warn(`a restore would miss recent writes: ${unarchived}`),
    status.copies.length > 0 &&
      notice(
        "warn",
        sentence(
          "a restored copy shares these disks. To discard it, run `inkfish confirm-restore` here",
        ),
      ),
    status.unconfirmed_restore_of &&
      notice(
        "warn",
        sentence(
          "this store was restored, and frees none of the original's space. Once the original is gone for good, run `inkfish confirm-restore`",
        ),
      ),
  ];
}

/** @param {Status} status */
function lost({ lost, lost_objects }) {
  const more = lost_objects > lost.length && soft(`The first ${lost.length} of ${lost_objects}`);
  const rows = table(
    ["Key", "Bucket"],
    lost,
    (o) => `${o.bucket}/${o.key}`,
    (o) => [name(o.key), o.bucket],
  );
  return lost.length > 0 && card("Objects that cannot be read", more, rows);
}

/** @param {Status} status */
function figures({ disks, nodes, ranges, code, rebalancing, version }) {
  const { capacity, free } = space(disks);
  const [data, parity] = code.split("+").map(Number);
  const up = (/** @type {{state: string}[]} */ all) =>
    `${all.filter((one) => one.state !== "down").length} of ${all.length}`;
  const items = ranges.reduce((sum, range) => sum + range.items, 0);
  return h(
    "div",
    { class: "card stats" },
    stat(
      "Room for new data",
      size((free * data) / (data + parity)),
      bar("Space in use", capacity - free, capacity || 1),
      h("small", {}, `disks: ${size(free)} of ${size(capacity)} free`),
    ),
    stat("Disks up", up(disks), h("small", {}, `code ${code}`, rebalancing && ", rebalancing")),
    stat("Nodes up", up(nodes), h("small", {}, `version ${version}`)),
    stat("Index", count(items, "key"), h("small", {}, `in ${count(ranges.length, "range")}`)),
  );
}
