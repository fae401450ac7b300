// scripts/embed.js makes this module.
export { get } from "../../../transport/node/tunnel.js";
export { dial } from "../../../transport/node/websocket.js";
/** The core module, for `inflate`. */
export const core: string;
/** The whole script of the prover's thread. */
export const prover: string;
