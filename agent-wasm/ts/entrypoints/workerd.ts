// The entry point for Cloudflare Workers, which compile WASM only by importing it. plonky2 needs
// more than their 128 MB, so that module is left out.

import { AriError } from "../api/errors.js";
import { Core } from "../core/core.js";
import { hostHere } from "../runtime/rpc.js";
// @ts-expect-error TypeScript does not know that workerd imports a compiled module.
import wasm from "../wasm/core_bg.wasm";
import { optIn } from "../x402/opt-in.js";
import { entry } from "./entry.js";

export * from "./exports.js";

const dial = (url: string) => new WebSocket(url);

export const { connect, verifyReceipt } = entry({
  peers() {
    if (optIn.peers) return optIn.peers();
    throw new AriError(
      "unsupported",
      'to pay with a wallet in a Worker, import "trusted-ari/x402"',
    );
  },
  core: (onEvent) => hostHere(Core.load(() => wasm, dial, onEvent)),
});
