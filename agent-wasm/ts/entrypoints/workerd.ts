// The entry point for Cloudflare Workers, which compile WASM only by importing it. plonky2 needs
// more than their 128 MB, so that module is left out.
import { Engine } from "./engine.js";
import { entry } from "./entry.js";
import { AriError } from "./errors.js";
import { hostHere } from "./rpc.js";
// @ts-expect-error TypeScript does not know that workerd imports a compiled module.
import core from "./wasm/core_bg.wasm";
import { optIn } from "./x402/opt-in.js";

export * from "./api.js";

const dial = (url: string) => new WebSocket(url);

export const { connect, verifyReceipt } = entry({
  peers() {
    if (optIn.peers) return optIn.peers();
    throw new AriError(
      "unsupported",
      'to pay with a wallet in a Worker, import "trusted-ari/x402"',
    );
  },
  engine: (onEvent) => hostHere(Engine.load(() => core, dial, onEvent)),
});
