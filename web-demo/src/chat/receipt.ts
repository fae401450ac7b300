// The receipt under a reply.

import type { Receipt } from "trusted-ari";
import { button, download, el, facts } from "../dom.js";
import { counts, dollars, size } from "../format.js";
import type { Report } from "./turn.js";

const LANES = {
  joint: "Joint: encrypted by both sides together",
  handover: "Hand-over: encrypted by this page, after a key update",
};

/** One line, which opens to show what this page checked for itself. */
export function receipt(report: Report): HTMLElement {
  const { receipt: signed, hold, error, bytes } = report;
  if (error?.sent === false) return el("p", { className: "note" }, "Nothing was charged.");
  const proven = signed !== undefined && signed.proof !== "none";
  const basis = proven ? ` for ${counts(signed.usage)}, proven` : ", without a proof of usage";
  const summary = signed
    ? [el("b", {}, dollars(signed.charge)), basis]
    : [`Not proven: the ARI may keep its hold of ${dollars(hold ?? "0")}`];
  return el(
    "details",
    { className: proven ? "receipt" : "receipt unproven" },
    el("summary", {}, ...summary),
    facts(
      ["Why", error && `${error.message}. Ask the operator to review call ${report.id}.`],
      ["Provider", report.host],
      ["Certificate", report.certificate && el("code", {}, report.certificate.fingerprint)],
      ["Template", report.template?.name],
      ["Its digest", report.template && el("code", {}, report.template.digest)],
      ["Lane", report.lane && LANES[report.lane]],
      ["Proof", proven && `${signed.proof}, of status ${signed.status} and the usage`],
      ["Held", hold && `${dollars(hold)} while the call ran`],
      ["Traffic", bytes && `${size(bytes.sent)} up, ${size(bytes.received)} down`],
    ),
    signed && button("Save the signed receipt", () => save(signed)),
  );
}

function save(signed: Receipt): void {
  download(`receipt-${signed.id}.json`, [JSON.stringify(signed, null, 2)]);
}
