import { AriError } from "../api/errors.js";
import type { Core } from "../core/core.js";
import type { Prover } from "../core/prover.js";
import type { CoreEvent } from "../core/types.js";
import type { Peers } from "../x402/peers.js";
import type { Get } from "../x402/route.js";
import type { Hosted } from "./rpc.js";

/** What differs between browsers, Node and workerd: where each WASM module runs. */
export interface Runtime {
  /** Starts the core, which speaks to the ARI. */
  core(onEvent: (event: CoreEvent) => void): Hosted<Core>;
  /** Starts plonky2 on a thread of its own. Absent where there is no room for it. */
  prover?(): Hosted<Prover>;
  /** Loads the packages that paying with a wallet needs. */
  peers(): Promise<Peers>;
  /** Makes HTTP requests to the ARI, where `fetch` would ignore the proxy. */
  get?: Get;
}

/** Starts plonky2, or says why this runtime cannot. */
export function startProver(runtime: Runtime): Hosted<Prover> {
  if (runtime.prover) return runtime.prover();
  throw new AriError("unsupported", "plonky2 needs more memory than a Cloudflare Worker has");
}
