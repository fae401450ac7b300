import { loadProver } from "../../../core/prover.js";
import { serve } from "../../../runtime/rpc.js";
import { parent } from "../../../runtime/threads/node-scope.js";
// @ts-expect-error scripts/embed.js turns the module into a string.
import wasm from "../../../wasm/receipt_bg.wasm";
import { inflate } from "../inflate.js";

serve(parent, () => loadProver(inflate(wasm)));
