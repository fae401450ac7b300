// `make demo`: one billed call from the WASM agent through `ari-server demo`, then the chat page.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { resolve } from "node:path";
import { createInterface } from "node:readline";
import { connect } from "trusted-ari";

const program = resolve(process.env.CARGO_TARGET_DIR ?? "target", "debug/ari-server");
const args = ["demo", "--serve", "--port", process.env.PORT ?? "0", "--web", "web-demo/dist"];
const server = spawn(program, args, { stdio: ["ignore", "pipe", "inherit"] });
const exited = once(server, "exit");
process.on("exit", () => server.kill());
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit());

const lines = createInterface(server.stdout)[Symbol.asyncIterator]();
const read = async () => JSON.parse((await lines.next()).value ?? process.exit(1));
const { standIn, ...options } = await read();
const { dashboard, token } = await read();

const megabytes = ({ sent, received }) => `${((sent + received) / 1e6).toFixed(2)} MB`;
const show = (label, text) => console.log(`${label.padEnd(10)} ${text}`);
const prompt = "In one sentence: why would an agent hide its prompts from its router?";

console.log();
show("ARI", options.url);
show(
  "Provider",
  standIn.includes("openai")
    ? "a local stand-in for OpenAI (set OPENAI_API_KEY to call the real one)"
    : "OpenAI, with your OPENAI_API_KEY",
);

const agent = await connect({
  ...options,
  onProgress({ stage, bytes }) {
    if (stage === "ready")
      show("Handshake", `agent and ARI as one TLS client, ${megabytes(bytes)}`);
  },
});
const response = await agent.fetch("https://api.openai.com/v1/chat/completions", {
  method: "POST",
  body: JSON.stringify({
    model: "gpt-4o-mini",
    max_completion_tokens: 100,
    messages: [{ role: "user", content: prompt }],
  }),
});
const reply = await response.json();
show("Prompt", prompt);
show("Reply", response.ok ? reply.choices[0].message.content : JSON.stringify(reply));

const { receipt, error, hold, bytes } = await agent.report(response);
await agent.close();
if (error) throw error;
const usage = Object.entries(receipt.usage).map(([name, count]) => `${count} ${name}`);
show("Proven", `status ${receipt.status}, tokens: ${usage.join(", ") || "none"}`);
show("Charge", `$${receipt.charge} of a $${hold} hold (${receipt.lane} lane, ${megabytes(bytes)})`);

show("Dashboard", `${dashboard}#token=${token}`);

if (!response.ok) process.exit(1);
if (process.env.CI && process.env.CI !== "false") process.exit();
console.log(`\nThe chat page is at http://${new URL(options.url).host}/ until you press Ctrl-C.`);
await exited;
