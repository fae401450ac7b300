import type { Peers } from "../../../x402/peers.js";

/** Loads the optional peers, of whose absence webpack would otherwise warn in every build. */
export async function peers(): Promise<Peers> {
  // @ts-expect-error This is webpack's syntax for a module that passes through a loader.
  return (await import("!!./optional-loader.cjs!../../../x402/peers.js")).loadPeers();
}
