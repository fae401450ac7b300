import type { Port } from "../rpc.js";

/** A Web Worker's channel to its page. */
export const page: Port = {
  post: (message) => postMessage(message),
  listen: (receive) => addEventListener("message", (event) => receive(event.data)),
};
