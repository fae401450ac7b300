import type { Engine, EngineEvent } from "../core/core.js";
import type { Prover } from "../core/prover.js";
import type { Peers } from "../x402/peers.js";
import type { Get } from "../x402/route.js";
import type { Hosted } from "./rpc.js";

/** What differs between browsers, Node and workerd: where each WASM module runs. */
export interface Runtime {
  /** Starts the core, which speaks to the ARI. */
  engine(onEvent: (event: EngineEvent) => void): Hosted<Engine>;
  /** Starts plonky2 on a thread of its own. Absent where there is no room for it. */
  prover?(): Hosted<Prover>;
  /** Loads the packages that paying with a wallet needs. */
  peers(): Promise<Peers>;
  /** Makes HTTP requests to the ARI, where `fetch` would ignore the proxy. */
  get?: Get;
}
