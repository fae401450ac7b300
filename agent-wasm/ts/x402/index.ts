// `import "trusted-ari/x402"` lets a Cloudflare Worker pay with a wallet. Elsewhere it is not needed.
import { optIn } from "./opt-in.js";
import { loadPeers } from "./peers.js";

optIn.peers = loadPeers;
