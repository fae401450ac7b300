import { AriError } from "../../api/errors.js";
import type { Thread } from "../rpc.js";

/** Starts a Web Worker. `fix` tells the developer what to do if its script does not load. */
export function webThread(start: () => Worker, fix: string): Thread {
  const unloaded = `its script did not load; ${fix}`;
  let worker: Worker;
  try {
    worker = start();
  } catch (cause) {
    throw new AriError("internal", `a worker failed: ${unloaded}`, { cause });
  }
  return {
    post: (message) => worker.postMessage(message),
    listen: (receive) => worker.addEventListener("message", (event) => receive(event.data)),
    onCrash: (listener) =>
      worker.addEventListener("error", ({ message }) => listener(message || unloaded)),
    stop: () => worker.terminate(),
  };
}
