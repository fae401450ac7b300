import { Core } from "../../../core/core.js";
import { serve } from "../../../runtime/rpc.js";
import { page } from "../../../runtime/threads/web-scope.js";
// @ts-expect-error scripts/embed.js turns the module into a string.
import wasm from "../../../wasm/core_bg.wasm";
import { inflate } from "../inflate.js";

const module = () => inflate(wasm);

serve(page, (emit) => Core.load(module, (url) => new WebSocket(url), emit));
