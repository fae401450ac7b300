import { readFile } from "node:fs/promises";
import { loadProver } from "../../core/prover.js";
import { serve } from "../rpc.js";
import { parent } from "./node-scope.js";

serve(parent, () => loadProver(readFile(new URL("../../wasm/receipt_bg.wasm", import.meta.url))));
