import type { Worker } from "node:worker_threads";
import type { Thread } from "../rpc.js";

/** A thread that answers each message once, and keeps the process alive only while it owes one. */
export function nodeThread(worker: Worker): Thread {
  let owed = 0;
  return {
    post(message) {
      worker.postMessage(message);
      if (owed++ === 0) worker.ref();
    },
    listen(receive) {
      worker.on("message", (message) => {
        if (--owed === 0) worker.unref();
        receive(message);
      });
      worker.unref();
    },
    onCrash: (listener) => worker.on("error", (error) => listener(error.message)),
    stop: () => void worker.terminate(),
  };
}
