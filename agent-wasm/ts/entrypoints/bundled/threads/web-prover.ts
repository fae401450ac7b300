import { loadProver } from "../../../core/prover.js";
import { serve } from "../../../runtime/rpc.js";
import { page } from "../../../runtime/threads/web-scope.js";
// @ts-expect-error scripts/embed.js turns the module into a string.
import wasm from "../../../wasm/receipt_bg.wasm";
import { inflate } from "../inflate.js";

serve(page, () => loadProver(inflate(wasm)));
