// A Worker's tools refuse a script that names a missing package, even in an import that never runs.
// So there the peers are named only by `trusted-ari/x402`, which leaves its loader here.
import type { Peers } from "./peers.js";

export const optIn: { peers?: () => Promise<Peers> } = {};
