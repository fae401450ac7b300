import { cpSync } from "node:fs";
import { dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import { defineConfig } from "vite";

/** The plain page imports the package's files as they are published, so they go beside it. */
const plainPage = {
  name: "plain-page",
  writeBundle({ dir }) {
    const files = dirname(fileURLToPath(import.meta.resolve("trusted-ari")));
    const filter = (path) => !/(\.d\.ts|[\\/](cli|bundled))$/.test(path);
    cpSync(files, join(dir, "plain", "trusted-ari"), { recursive: true, filter });
  },
};

export default defineConfig({
  base: "./",
  worker: { format: "es" },
  plugins: [plainPage],
});
