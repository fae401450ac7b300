// A project outside the checkout that has installed the package, as a user's would.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { CHAT_URL, chatBody } from "./calls.js";
import { run, scratch } from "./process.js";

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
