// The entry point for Cloudflare Workers, which compile WASM only by importing it. plonky2 needs
// more than their 128 MB, so that module is left out.
import { connectIn } from "./agent.js";
import { Engine } from "./engine.js";
import { AriError } from "./errors.js";
import { hostHere } from "./rpc.js";
import type { Runtime } from "./runtime.js";
import type { Connect, VerifyReceipt } from "./types.js";
import { verifyIn } from "./verify.js";
// @ts-expect-error TypeScript does not know that workerd imports a compiled module.
import core from "./wasm/core_bg.wasm";
import { optIn } from "./x402/opt-in.js";

export * from "./api.js";

const dial = (url: string) => new WebSocket(url);

const runtime: Runtime = {
  peers() {
    if (optIn.peers) return optIn.peers();
    throw new AriError(
      "unsupported",
      'to pay with a wallet in a Worker, import "trusted-ari/x402"',
    );
  },
  engine: (onEvent) => hostHere(Engine.load(() => core, dial, onEvent)),
};

export const connect: Connect = (options) => connectIn(runtime, options);
export const verifyReceipt: VerifyReceipt = (...args) => verifyIn(runtime, ...args);
