import init, { type InitInput, Prover } from "../wasm/receipt.js";

export type { Prover };

/** Instantiates the plonky2 module. Its calls block for seconds, so only threads load it. */
export async function loadProver(module: Promise<InitInput>): Promise<Prover> {
  await init({ module_or_path: module });
  return new Prover();
}
