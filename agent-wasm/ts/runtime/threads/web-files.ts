// Runs both modules in Web Workers whose scripts lie beside this file.
import { hostOn } from "../rpc.js";
import type { Runtime } from "../runtime.js";
import { webThread } from "./web-thread.js";

const FIX =
  'serve trusted-ari\'s dist/ from the page\'s origin, or bundle it with the export condition "module" and without "development" or "production"';

// Bundlers find a worker's script only in exactly this form.
const core = () => new Worker(new URL("./web-core.js", import.meta.url), { type: "module" });
const prover = () => new Worker(new URL("./web-prover.js", import.meta.url), { type: "module" });

export const workers: Pick<Runtime, "core" | "prover"> = {
  core: (onEvent) => hostOn(webThread(core, FIX), onEvent),
  prover: () => hostOn(webThread(prover, FIX)),
};
