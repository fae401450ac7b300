import { loadProver } from "../../core/prover.js";
import { serve } from "../rpc.js";
import { page } from "./web-scope.js";

serve(page, () => loadProver(fetch(new URL("../../wasm/receipt_bg.wasm", import.meta.url))));
