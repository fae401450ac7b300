// A project outside the checkout that has installed the package, as a user's would.
import assert from "node:assert/strict";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { root, run, scratch } from "../../rigs/process.js";
import { CHAT_URL, chatBody } from "./calls.js";

/** Source text that defines `billedCall(options)`, for every runtime alike. */
export const BILLED_CALL = `
import { connect } from "trusted-ari";
async function billedCall(options, padding = 0) {
  const agent = await connect(options);
  const body = ${JSON.stringify(chatBody())};
  body.messages[0].content += " ".repeat(padding);
  const response = await agent.fetch("${CHAT_URL}", { method: "POST", body: JSON.stringify(body) });
  const reply = (await response.json()).choices[0].message.content;
  const [{ charge, proof }] = await agent.settled();
  await agent.close();
  return { reply, charge, proof };
}`;

/** Installs `spec`, a tarball or a git URL, into a new project. */
export async function installConsumer(spec, env = process.env) {
  const cwd = scratch();
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  write("package.json", '{ "type": "module", "private": true }');
  await run("npm", ["install", "--prefer-offline", "--no-audit", "--no-fund", spec], { cwd, env });
  return {
    cwd,
    write,
    /** Makes a call from Node, which must then exit by itself. */
    async callFromNode(options) {
      write(
        "node.js",
        `${BILLED_CALL}\nconsole.log(JSON.stringify(await billedCall(JSON.parse(process.argv[2]))));`,
      );
      const args = ["node.js", JSON.stringify(options)];
      return JSON.parse(await run(process.execPath, args, { cwd, timeout: 120_000 }));
    },
  };
}

/** Packs the package, and installs the tarball into a new project. */
export async function installPacked() {
  const packed = scratch();
  const args = ["pack", "--silent", "--pack-destination", packed];
  const tarball = await run("npm", args, { cwd: join(root, "agent-wasm") });
  return installConsumer(join(packed, tarball.trim()));
}

/** Gives the assertion that a result of `billedCall` was the stack's latest charge. */
export function billedBy({ ari }) {
  return async ({ reply, charge, proof }, expectedProof = "online") => {
    assert.match(reply, /You said: Hello/);
    assert.equal(proof, expectedProof);
    assert.ok(charge > 0);
    assert.equal((await ari.usage()).at(-1).charge, charge);
  };
}
