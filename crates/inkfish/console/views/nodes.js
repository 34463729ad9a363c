// The nodes: inviting one, and removing one.

import { job, post } from "../api/admin.js";
import { ask, dialog } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { tick } from "../ui/fields.js";
import { name, number, sentence } from "../ui/format.js";
import { badge, button, card, copyable, notice, soft, stepBar, table } from "../ui/parts.js";
import { toast } from "../ui/toast.js";

const TICKET_SECONDS = 3600;

/** @param {Status} status @param {Refresh} refresh */
export function nodes(status, refresh) {
  const rows = table(
    ["Node", "State", "Zone", "Ranges", ""],
    status.nodes,
    (node) => String(node.id),
    (node) => [
      [
        `Node ${node.id} `,
        node.id === status.node && badge("this one"),
        h("small", { class: "mono" }, name(node.address.split("/")[0])),
      ],
      badge(node.state, node.state === "up" ? "good" : node.state === "down" ? "bad" : "warn"),
      name(node.zone),
      `keeps ${number(node.replicas)}, leads ${number(node.leads)}`,
      status.nodes.length > 1 && button("Remove", () => remove(node, refresh)),
    ],
  );
  return card("Nodes", button("Invite a node", invite), rows);
}

async function invite() {
  const { ticket, loopback } = await post("/nodes/invite", { seconds: TICKET_SECONDS });
  const local =
    "This node listens for peers on loopback, so the ticket works only on its machine. Restart it with another `--peer-listen` to change that";
  dialog(
    "Invite a node",
    soft(
      "Run this on the new machine within an hour. Whoever uses the ticket is given the master key, so keep it secret.",
    ),
    loopback && notice("warn", sentence(local)),
    copyable("Command", `inkfish serve DIR --peer-listen HOST:PORT --join ${ticket}`),
  );
}

/** @param {Member} node @param {Refresh} refresh */
function remove(node, refresh) {
  const risk =
    "Only if it is gone for good. Ranges that have lost most of their nodes may lose their last writes.";
  ask({
    title: `Remove node ${node.id}?`,
    body: [
      soft("Its ranges move to the other nodes. It cannot come back without a new invitation."),
      node.state === "down" && tick("Even without a majority", { name: "force" }, risk),
    ],
    verb: "Remove",
    danger: true,
    async act({ force }, { show }) {
      const asked = { id: node.id, force: Boolean(force) };
      /** @type {{notes: string[]}} */
      const { notes } = await job("/nodes/remove", asked, (step) => show(stepBar(step)));
      if (notes.length === 0) toast(`Node ${node.id} is removed.`);
      else toast(sentence(`node ${node.id} is removed, but ${notes.join("; ")}`), "warn");
      await refresh();
    },
  });
}
