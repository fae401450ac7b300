// The receipt under a reply.

import type { Receipt } from "trusted-ari";
import { button, download, el, facts } from "../dom.js";
import { counts, dollars, size } from "../format.js";
import type { Report } from "./turn.js";

const LANES = {
  joint: "Joint: encrypted by both sides together",
  handover: "Hand-over: encrypted by this page, after a key update",
};

const CAUSES = new Map([
  ["error_status", "the provider answered with an error"],
  ["error_event", "the provider reported an error during its reply"],
  ["reset", "the provider broke the call off"],
  ["unproven", "no proof reached the ARI in time"],
]);

/** One line, which opens to show what this page checked for itself. */
export function receipt(report: Report): HTMLElement {
  const { receipt: signed, hold, error, bytes } = report;
  if (error?.sent === false) return el("p", { className: "note" }, "Nothing was charged.");
  const proven = signed !== undefined && signed.proof !== "none";
  const status = signed?.status ? `status ${signed.status} and ` : "";
  const shown = signed?.forfeit ? "the provider’s failure" : "the usage";
  const summary = signed
    ? [el("b", {}, dollars(signed.charge)), basis(signed)]
    : [`Not proven: the ARI may charge up to its hold of ${dollars(hold ?? "0")}`];
  return el(
    "details",
    { className: proven && !signed.forfeit ? "receipt" : "receipt unproven" },
    el("summary", {}, ...summary),
    facts(
      ["Why", error && `${error.message}. Ask the operator to review call ${report.id}.`],
      ["Forfeit", signed && forfeit(signed)],
      ["Provider", report.host],
      ["Certificate", report.certificate && el("code", {}, report.certificate.fingerprint)],
      ["Template", report.template?.name],
      ["Its digest", report.template && el("code", {}, report.template.digest)],
      ["Lane", report.lane && LANES[report.lane]],
      ["Proof", proven && `${signed.proof}, of ${status}${shown}`],
      ["Held", hold && `${dollars(hold)} while the call ran`],
      ["Traffic", bytes && `${size(bytes.sent)} up, ${size(bytes.received)} down`],
    ),
    signed && button("Save the signed receipt", () => save(signed)),
  );
}

function basis({ forfeit, proof, refunded, usage }: Receipt): string {
  if (refunded) return ", since the operator waived the charge";
  if (forfeit) return ` forfeited: ${CAUSES.get(forfeit.cause) ?? "no usage was proven"}`;
  return proof === "none" ? ", without a proof of usage" : ` for ${counts(usage)}, proven`;
}

/** How a forfeit was worked out. Its counts are bounds, and must not pass for usage. */
function forfeit({ forfeit, refunded, usage }: Receipt): string | undefined {
  if (!forfeit || refunded) return undefined;
  const { elapsed_ms: ms, tokens_per_second: rate } = forfeit;
  const unknown = "The true usage is unknown, so the charge";
  if (Object.keys(usage).length === 0) return `${unknown} is at most the hold.`;
  const time = ms !== undefined && rate ? `, for ${ms / 1000} s at ${rate} tokens a second` : "";
  return `${unknown} is for the most that the call can have used: ${counts(usage)}${time}.`;
}

function save(signed: Receipt): void {
  download(`receipt-${signed.id}.json`, [JSON.stringify(signed, null, 2)]);
}
