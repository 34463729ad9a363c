// A bucket's settings. All but the quota are S3's own, and are read and written through S3.

import { getReach, post } from "../api/admin.js";
import { tolerate } from "../api/failure.js";
import { s3, s3Document, text, xml, xmlBody } from "../api/s3.js";
import { ask } from "../ui/dialog.js";
import { h } from "../ui/dom.js";
import { input, textarea } from "../ui/fields.js";
import { name, parseSize, size } from "../ui/format.js";
import { live } from "../ui/live.js";
import { badge, button, card, heading, link, row, soft } from "../ui/parts.js";
import { toast } from "../ui/toast.js";
import { lifecycle } from "./lifecycle.js";

/** @param {Visit} visit */
export async function bucketSettings({ main, params, signal, user }) {
  const bucket = params.get("name") ?? "";
  const { buckets } = await getReach();
  const { oblivious } = buckets.find(({ name }) => name === bucket) ?? {};
  const back = h("a", { href: link("files", { name: bucket }) }, name(bucket));
  main.append(
    heading(h("span", { class: "crumbs" }, back, " / settings"), null),
    versioning(bucket, signal),
    ...(oblivious ? [] : [lifecycle(bucket, signal), quota(bucket, user, signal)]),
    policy(bucket, signal),
    card(
      "Delete",
      button("Delete this bucket", () => confirmDelete(bucket), "danger"),
      soft("Only an empty bucket can be deleted: no files, and no old versions."),
    ),
  );
}

/** @param {string} bucket @param {boolean} on */
export function setVersioning(bucket, on) {
  const document = xml("VersioningConfiguration", xml("Status", on ? "Enabled" : "Suspended"));
  return s3("PUT", { bucket, query: { versioning: "" } }, xmlBody(document));
}

/** @param {string} bucket @param {AbortSignal} signal */
function versioning(bucket, signal) {
  const load = async () =>
    text(await s3Document("GET", { bucket, query: { versioning: "" } }), "Status");
  /** @param {string} status @returns {Child} */
  function draw(status) {
    const on = status === "Enabled";
    const words = on
      ? "Overwritten and deleted files can be brought back."
      : "An overwritten or deleted file is gone for good.";
    const change = () => setVersioning(bucket, !on).then(view.refresh);
    const state = row(badge(status.toLowerCase() || "off", on ? "good" : ""), soft(words));
    return h(
      "div",
      { class: "spread" },
      state,
      button(on ? "Suspend" : "Keep old versions", change),
    );
  }
  const view = live({ signal, load, draw });
  return card("Versions", null, view.element);
}

/** @param {string} bucket @param {Login} user @param {AbortSignal} signal */
function quota(bucket, user, signal) {
  const load = async () =>
    (await getReach()).buckets.find(({ name }) => name === bucket)?.quota ?? null;
  /** @param {number | null} bytes @returns {Child} */
  function draw(bytes) {
    const shown = bytes !== null && (parseSize(size(bytes)) === bytes ? size(bytes) : `${bytes}`);
    const change = () =>
      ask({
        title: "Quota",
        body: input(
          "Most bytes",
          { name: "most", placeholder: "10 GiB", value: shown },
          "Leave it empty for no limit.",
        ),
        verb: "Save",
        act: ({ most }) =>
          post(`/buckets/${encodeURIComponent(bucket)}/quota`, {
            bytes: most ? parseSize(most) : null,
          }).then(view.refresh),
      });
    const words =
      bytes === null
        ? "No limit."
        : `At most ${size(bytes)}, with old versions and unfinished uploads.`;
    return h("div", { class: "spread" }, soft(words), user.root && button("Set a quota", change));
  }
  const view = live({ signal, load, draw });
  return card("Quota", null, view.element);
}

/** @param {string} bucket @param {AbortSignal} signal */
function policy(bucket, signal) {
  const target = { bucket, query: { policy: "" } };
  const load = async () => (await s3("GET", target).catch(tolerate(404)))?.responseText ?? "";
  const statement = {
    Effect: "Allow",
    Principal: "*",
    Action: "s3:GetObject",
    Resource: `arn:aws:s3:::${bucket}/*`,
  };
  const publicRead = JSON.stringify({ Version: "2012-10-17", Statement: [statement] }, null, 2);

  /** @param {string} start @param {string} hint */
  const edit = (start, hint) =>
    ask({
      title: "Bucket policy",
      body: textarea("Policy", "body", start, hint),
      verb: "Save",
      act: ({ body }) =>
        (body ? s3("PUT", target, { body }) : s3("DELETE", target)).then(view.refresh),
    });

  /** @param {string} current @returns {Child} */
  function draw(current) {
    const buttons = row(
      !current &&
        button("Make public…", () =>
          edit(publicRead, "This lets anyone download any file whose name they know."),
        ),
      button("Edit the policy", () =>
        edit(current, "JSON, as for Amazon S3. Leave it empty for no policy."),
      ),
    );
    const words = current
      ? "This applies besides the grants of access keys."
      : "No policy. Grants and access control lists decide.";
    return [
      h("div", { class: "spread" }, soft(words), buttons),
      current && h("pre", { tabindex: 0 }, current),
    ];
  }
  const view = live({ signal, load, draw });
  return card("Policy", null, view.element);
}

/** @param {string} bucket */
function confirmDelete(bucket) {
  ask({
    title: ["Delete ", name(bucket), "?"],
    body: soft("Its settings and the grants on it go too."),
    verb: "Delete",
    danger: true,
    async act() {
      await s3("DELETE", { bucket });
      toast(["The bucket ", name(bucket), " is deleted."]);
      location.hash = link("buckets");
    },
  });
}
