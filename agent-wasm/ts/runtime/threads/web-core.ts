import { Core } from "../../core/core.js";
import { serve } from "../rpc.js";
import { page } from "./web-scope.js";

const wasm = () => fetch(new URL("../../wasm/core_bg.wasm", import.meta.url));

serve(page, (emit) => Core.load(wasm, (url) => new WebSocket(url), emit));
