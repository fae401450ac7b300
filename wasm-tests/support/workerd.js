import { once } from "node:events";
import { join } from "node:path";
import WebSocket from "ws";
import { root, run, scratch } from "../../rigs/process.js";

/** Bundles the Worker in `cwd` as a deployment would, and gives the bundle's directory. */
export async function bundleWorker(cwd) {
  const bundle = scratch();
  const args = ["deploy", "--dry-run", "--outdir", bundle];
  // These keep wrangler off the network, and out of the home directory.
  const env = {
    ...process.env,
    WRANGLER_SEND_METRICS: "false",
    WRANGLER_SEND_ERROR_REPORTS: "false",
    WRANGLER_HIDE_BANNER: "true",
    XDG_CONFIG_HOME: scratch(),
  };
  await run(join(root, "node_modules/.bin/wrangler"), args, { cwd, env });
  return bundle;
}

/** Samples a Miniflare Worker's heap and buffers through its inspector. `stop` gives the peak. */
export async function watchHeap(worker) {
  const { host } = await worker.getInspectorURL();
  const targets = await (await fetch(`http://${host}/json`)).json();
  const { webSocketDebuggerUrl } = targets.find(({ id }) => id.startsWith("core:user"));
  const socket = new WebSocket(webSocketDebuggerUrl);
  await once(socket, "open");
  let [id, peak] = [0, 0];
  socket.on("message", (message) => {
    const { usedSize = 0, backingStorageSize = 0 } = JSON.parse(message).result ?? {};
    peak = Math.max(peak, usedSize + backingStorageSize);
  });
  const sample = () => socket.send(JSON.stringify({ id: id++, method: "Runtime.getHeapUsage" }));
  const timer = setInterval(sample, 20).unref();
  return {
    stop() {
      clearInterval(timer);
      socket.close();
      return peak;
    },
  };
}
