// A real ari-server before a stand-in for the providers, all on loopback.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { connect } from "trusted-ari";
import { built, run, scratch, start } from "./process.js";

const PRICES = {
  openai: `prices."gpt-4o-mini" = { input = "0.15", cached_input = "0.075", output = "0.60" }
prices."text-embedding-3-small" = { input = "0.02" }`,
  anthropic: `prices."claude-haiku-4-5" = { input = "1.00", cached_input = "0.10", cache_write = "1.25", output = "5.00" }`,
  gemini: `prices."gemini-2.5-flash" = { input = "0.30", cached_input = "0.03", output = "2.50" }`,
  slack: `prices."slack.post_message" = { success = "0.0001" }`,
};

/** Starts the stand-in. Its options, scripts and routes are described in its crate. */
export async function startProvider(options = {}) {
  const { match, stop } = await start(built("examples/stand-in"), [JSON.stringify(options)]);
  const about = JSON.parse(match[0]);
  async function control(method, path, body) {
    const response = await fetch(about.control + path, { method, body: JSON.stringify(body) });
    const answer = await response.json();
    if (!response.ok) throw new Error(answer.error);
    return answer;
  }
  return {
    ...about,
    script: (script) => control("POST", "/script", script),
    calls: () => control("GET", "/calls"),
    connections: () => control("GET", "/connections"),
    reset: () => control("POST", "/reset"),
    closeIdle: () => control("POST", "/close-idle"),
    cut: () => control("POST", "/cut"),
    goAway: () => control("POST", "/go-away"),
    stop,
  };
}

/** Starts nginx, Caddy, Node, h2o and HAProxy before the stand-in. */
export async function startFronts(provider, options = {}) {
  const args = [provider.plainAddr, JSON.stringify(options)];
  const { match, stop } = await start(built("examples/fronts"), args);
  return { ...JSON.parse(match[0]), stop };
}

/**
 * Starts an ARI whose every provider is at `addr`. `config` is more TOML, in which `$UPSTREAM`
 * stands for the lines that point a provider there. `revise` changes the whole file.
 */
export async function startAri({ addr, caPem, key }, config = "", revise = (text) => text) {
  const directory = scratch();
  const file = join(directory, "ari.toml");
  const upstream = `secret_file = "api-key"\nconnect_to = "${addr}"`;
  const providers = Object.entries(PRICES).map(
    ([name, prices]) => `[providers.${name}]\n${upstream}\n${prices}`,
  );
  writeFileSync(join(directory, "ca.pem"), caPem);
  writeFileSync(join(directory, "api-key"), key);

  let server;
  async function serve(listen, edit = (text) => text) {
    const head = [
      `listen = "${listen}"`,
      `database = "sqlite://ari.db"`,
      `extra_roots = ["ca.pem"]`,
    ];
    const text = [...head, config.replaceAll("$UPSTREAM", upstream), ...providers].join("\n");
    writeFileSync(file, edit(revise(text)));
    const ready = /listening.*ws:\/\/([\d.:]+)/;
    server = await start(built("ari-server"), ["serve", "--config", file], {
      stream: "stderr",
      ready,
    });
    return server.match[1];
  }
  const address = await serve("127.0.0.1:0");
  const command = (...args) => run(built("ari-server"), [...args, "--config", file]);
  let keys = 0;
  return {
    url: `ws://${address}`,
    command,
    directory,
    pid: () => server.pid,
    log: () => server.log(),
    createKey: async (credit = "100") =>
      (await command("keys", "create", "--name", `test-${keys++}`, "--credit", credit)).trim(),
    usage: async () => JSON.parse(await command("usage", "--json")),
    /** Kills the server, and starts it again on the same port. `edit` changes its configuration. */
    async restart(edit) {
      await server.stop("SIGKILL");
      await serve(address, edit);
    },
    stop: () => server.stop("SIGKILL"),
  };
}

/**
 * Starts a stand-in, an ARI and a key with credit. `options` suits the SDK's `connect`, and
 * `stack.connect(t, more)` gives an agent that closes when the test `t` ends.
 */
export async function startStack({ provider: providerOptions, config, revise } = {}) {
  const provider = await startProvider(providerOptions);
  const ari = await startAri(provider, config, revise);
  const options = { url: ari.url, key: await ari.createKey(), extraRoots: [provider.caPem] };
  return {
    provider,
    ari,
    options,
    async connect(t, more = {}) {
      const agent = await connect({ ...options, ...more });
      t.after(agent.close);
      return agent;
    },
    stop: () => Promise.all([ari.stop(), provider.stop()]),
  };
}
