// An agent in a process of its own, which the fault test freezes and kills. Its tickets are files.
import { readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "trusted-ari";
import { chat } from "../support/calls.js";

const { directory, ...options } = JSON.parse(process.argv[2]);
const storage = {
  keys: () => readdirSync(directory),
  get: (key) => readFileSync(join(directory, key), "utf8"),
  set(key, value) {
    writeFileSync(join(directory, "next"), value);
    renameSync(join(directory, "next"), join(directory, key));
  },
  delete: (key) => rmSync(join(directory, key), { force: true }),
};
const connected = connect({ ...options, storage });

const REQUESTS = {
  async call({ prompt, cap, stream }) {
    const agent = await connected;
    const response = await chat(agent, prompt, { max_completion_tokens: cap, stream });
    return response.text();
  },
  settled: async () => (await (await connected).settled()).length,
};

connected.catch(() => process.exit(1));
process.on("disconnect", () => process.exit());
process.on("message", ({ id, name, request }) =>
  REQUESTS[name](request).then(
    (value) => process.send({ id, value }),
    ({ code, message }) => process.send({ id, error: { code, message } }),
  ),
);
