// Follows the manual in an empty directory and one shell, as its reader would. Only addresses and
// placeholders change: every provider is the stand-in, and every port is a free one on loopback.
import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import {
  closeSync,
  existsSync,
  mkdirSync,
  openSync,
  readFileSync,
  symlinkSync,
  writeFileSync,
} from "node:fs";
import { createConnection } from "node:net";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { built, eventually, root, scratch } from "../../rigs/process.js";
import { freePort } from "../../rigs/tls.js";
import { MAIN } from "../apps/command.js";
import { section } from "./manual.js";

/** The port of each server that the manual starts in the background. */
const SERVERS = { "ari-server serve": 7400, "trusted-ari proxy": 7401, "node api.mjs": 8443 };

function listens(port) {
  const socket = createConnection(port, "localhost");
  return once(socket, "connect")
    .then(Boolean, () => false)
    .finally(() => socket.destroy());
}

/** `variables` are what the reader's shell has from the start. */
export async function startReader(provider, variables = {}) {
  const cwd = scratch();
  const path = (name) => join(cwd, name);
  const read = (name) => (existsSync(path(name)) ? readFileSync(path(name), "utf8") : "");
  const write = (name, text, mode) => writeFileSync(path(name), text, { mode });
  const ports = {};
  for (const port of [7400, 7401, 7402, 8443]) ports[port] = await freePort();
  const url = `ws://127.0.0.1:${ports[7400]}`;

  const standIn = path("stand-in.pem");
  write("stand-in.pem", provider.caPem);
  mkdirSync(path("bin"));
  symlinkSync(join(root, "node_modules"), path("node_modules"));
  symlinkSync(built("ari-server"), path("bin/ari-server"));
  const command = `#!/bin/sh
    case $1 in call|mcp|proxy) set -- "$@" --extra-root '${standIn}';; esac
    case $1 in proxy) set -- "$@" --port ${ports[7401]};; esac
    exec node '${MAIN}' "$@"`;
  write("bin/trusted-ari", command, 0o755);
  const env = {
    PATH: path("bin") + delimiter + process.env.PATH,
    // A provider that was not pointed at the stand-in is then out of reach.
    HTTPS_PROXY: `http://127.0.0.1:${await freePort()}`,
    ...variables,
  };

  const localise = (text) =>
    text
      .replace(/(?<=127\.0\.0\.1:|localhost:|listen\()(740[012]|8443)\b/g, (port) => ports[port])
      .replaceAll("wss://ari.example.com", url)
      .replaceAll("sk-...", provider.key)
      .replaceAll("ari_...", env.ARI_KEY)
      .replaceAll("/path/to", cwd)
      .replaceAll("connect({", `connect({ extraRoots: [${JSON.stringify(provider.caPem)}],`);

  let configuration = "";
  function configure(more) {
    configuration += `${localise(more)}\n`;
    const missing = [`listen = "127.0.0.1:${ports[7400]}"\n`, "extra_roots = []\n"].filter(
      (line) => !configuration.split(/^\[/m)[0].includes(line.split(" ")[0]),
    );
    const text = (missing.join("") + configuration)
      .replace("extra_roots = [", `$&"${standIn}", `)
      .replace(
        /^\[providers\.\w+\]\n(?!host = "localhost)/gm,
        `$&connect_to = "${provider.addr}"\n`,
      );
    write("ari.toml", text);
  }

  /** The process groups of the scripts that left a server running. */
  const groups = [];
  let scripts = 0;
  /** Runs `script`, which must succeed, and gives what it printed. Its variables last. */
  async function shell(script) {
    const log = `output-${scripts++}`;
    // Not a pipe, which a server in the background would keep open.
    const output = openSync(path(log), "a");
    const keep = "node -p 'JSON.stringify(process.env)' > variables.json";
    const child = spawn("bash", ["-aec", `${localise(script)}\n${keep}`], {
      cwd,
      env,
      stdio: ["ignore", output, output],
      detached: true,
    });
    closeSync(output);
    if (/ &(\s|$)/.test(script)) groups.push(-child.pid);
    const [status] = await once(child, "exit");
    assert.equal(status, 0, `${script}\n${read(log)}`);
    Object.assign(env, JSON.parse(read("variables.json")));
    for (const [server, port] of Object.entries(SERVERS)) {
      if (!script.includes(`${server} &`)) continue;
      await eventually(() => listens(ports[port]), server).catch(() => assert.fail(read(log)));
    }
    return read(log);
  }

  /** Saves the files and runs the commands of these sections. Gives what the commands printed. */
  async function follow(...addresses) {
    let printed = "";
    for (const { file, language, text } of addresses.flatMap(section)) {
      if (file === "ari.toml") configure(text);
      else if (file) write(file, localise(text));
      else if (language === "sh") printed += await shell(text);
    }
    return printed;
  }

  let modules = 0;
  /** Runs a JavaScript sample with the variables `given`, and gives those that it defines. */
  async function evaluate({ text }, given = {}) {
    const file = `sample-${modules++}.mjs`;
    const defined = [...text.matchAll(/^const (?:\{ )?(\w+)/gm)].map(([, name]) => name);
    const scope = { url, key: env.ARI_KEY, process: { env }, ...given };
    const free = Object.keys(scope).filter((name) => !defined.includes(name));
    const imports = /^import .*/gm;
    write(
      file,
      `${text.match(imports)?.join("\n") ?? ""}
      export default async ({ ${free} }) => {
        ${localise(text.replace(imports, ""))}
        return { ${defined} };
      }`,
    );
    return (await import(pathToFileURL(path(file)))).default(scope);
  }

  function stop() {
    for (const group of groups.splice(0)) {
      try {
        process.kill(group, "SIGKILL");
      } catch {
        // Its server has ended by itself.
      }
    }
  }
  process.on("exit", stop);

  const receipts = async () => JSON.parse(await shell("ari-server usage --json"));
  return { url, env, read, write, localise, configure, shell, follow, evaluate, receipts, stop };
}
