import { cpSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vite";

/** The plain page imports the package's files as they are published, so they go beside it. */
const plainPage = {
  name: "plain-page",
  writeBundle({ dir }) {
    const files = fileURLToPath(new URL("dist", import.meta.resolve("trusted-ari/package.json")));
    const filter = (path) => !/(\.d\.ts|[\\/](cli|bundled))$/.test(path);
    cpSync(files, join(dir, "plain", "trusted-ari"), { recursive: true, filter });
  },
};

export default defineConfig({
  base: "./",
  // One script, and fonts as files: the page's policy allows no `data:` font, and a part that was
  // loaded on demand would tell the page's host what a reply holds.
  build: { assetsInlineLimit: 0, chunkSizeWarningLimit: 800 },
  worker: { format: "es" },
  plugins: [plainPage],
});
