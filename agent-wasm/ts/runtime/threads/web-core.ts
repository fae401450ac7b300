import { Engine } from "../../core/core.js";
import { serve } from "../rpc.js";
import { page } from "./web-scope.js";

const core = () => fetch(new URL("../../wasm/core_bg.wasm", import.meta.url));

serve(page, (emit) => Engine.load(core, (url) => new WebSocket(url), emit));
