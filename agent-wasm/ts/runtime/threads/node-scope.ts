import { parentPort } from "node:worker_threads";
import type { Port } from "../rpc.js";

/** A worker thread's channel to its parent. */
export const parent: Port = {
  post: (message) => parentPort?.postMessage(message),
  listen: (receive) => parentPort?.on("message", receive),
};
