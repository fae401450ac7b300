// The receipt under a reply.

import type { CallReport, Receipt } from "trusted-ari";
import { button, download, el, facts } from "./dom.js";
import { counts, dollars, size } from "./format.js";

const LANES = {
  joint: "Joint: encrypted by both sides together",
  handover: "Hand-over: encrypted by this page, after a key update",
};

/** One line, which opens to show what this page checked for itself. */
export function receipt(report: CallReport): HTMLElement {
  const { receipt: signed, hold, error, bytes } = report;
  if (error?.sent === false) return el("p", { className: "note" }, "Nothing was charged.");
  const summary =
    signed && signed.proof !== "none"
      ? [el("b", {}, dollars(signed.charge)), ` for ${counts(signed.usage)}, proven`]
      : [`Not proven: the ARI may keep its hold of ${dollars(hold)}`];
  return el(
    "details",
    { className: signed ? "receipt" : "receipt unproven" },
    el("summary", {}, ...summary),
    facts(
      ["Why", error && `${error.message}. Ask the operator to review call ${report.id}.`],
      ["Provider", report.host],
      ["Certificate", el("code", {}, report.certificate.fingerprint)],
      ["Template", report.template.name],
      ["Its digest", el("code", {}, report.template.digest)],
      ["Lane", LANES[report.lane]],
      ["Proof", signed && `${signed.proof}, of status ${signed.status} and the usage`],
      ["Held", `${dollars(hold)} while the call ran`],
      ["Traffic", `${size(bytes.sent)} up, ${size(bytes.received)} down`],
    ),
    signed && button("Save the signed receipt", () => save(signed)),
  );
}

function save(signed: Receipt): void {
  download(`receipt-${signed.id}.json`, [JSON.stringify(signed, null, 2)]);
}
