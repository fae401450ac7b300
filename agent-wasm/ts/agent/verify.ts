import { AriError } from "../api/errors.js";
import type { Receipt, VerifiedReceipt } from "../api/types.js";
import type { Runtime } from "../runtime/runtime.js";
import { startProver } from "../runtime/runtime.js";

/** `verifyReceipt`, given where the WASM modules run. */
export async function verifyIn(
  runtime: Runtime,
  given: Receipt | string,
  { signer }: { signer?: string } = {},
): Promise<VerifiedReceipt> {
  if (signer !== undefined && typeof signer !== "string") {
    throw new AriError("invalid_request", "signer must be the ARI's public key, in hex");
  }
  const json = typeof given === "string" ? given.trim() : (JSON.stringify(given) ?? "");
  const core = runtime.core(() => {});
  const task = await core.api.audit(json, signer).finally(core.stop);
  if (task) {
    const prover = startProver(runtime);
    const fault = await prover.api.verify(task).finally(prover.stop);
    if (fault) throw new AriError("tampered", fault);
  }
  const receipt: Receipt = JSON.parse(json);
  return { receipt, signer: String(receipt.signer).toLowerCase(), proofChecked: Boolean(task) };
}
