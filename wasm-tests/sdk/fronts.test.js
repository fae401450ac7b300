// Long prompts through TLS and HTTP servers that we did not write.
import assert from "node:assert/strict";
import { after, test } from "node:test";
import { connect } from "trusted-ari";
import { startAri, startFronts, startProvider } from "../../rigs/stack.js";
import { assertBilled } from "../support/calls.js";
import { CLIENTS } from "../support/clients.js";

const provider = await startProvider();
const fronts = await startFronts(provider);
after(() => Promise.all([fronts.stop(), provider.stop()]));

const filler = (bytes) => "Déjà vu. ".repeat(bytes / 11);
const picture = (bytes) =>
  Buffer.alloc((bytes / 4) * 3, "not much of a picture").toString("base64");

for (const server of ["nginx", "caddy", "node", "h2o", "haproxy"]) {
  test(`100 KB and 1 MB prompts with images and tools pass through ${server}`, async (t) => {
    await provider.reset();
    const ari = await startAri({ ...provider, addr: fronts[server], caPem: fronts.caPem });
    const reports = [];
    const agent = await connect({
      url: ari.url,
      key: await ari.createKey(),
      extraRoots: [fronts.caPem],
      onReport: (report) => reports.push(report),
    });
    t.after(() => agent.close().then(ari.stop));
    await agent.warm("openai", "anthropic");

    const sent = [];
    for (const name of ["openai", "anthropic"]) {
      const client = CLIENTS[name](agent.fetch);
      for (const size of [100_000, 1_000_000]) {
        for (const stream of [false, true]) {
          const [text, image] = [`The weather? ${filler(size / 2)}`, picture(size / 2)];
          const { tool } = await client.ask([client.user(text, image)], { stream, tools: true });
          assert.equal(tool.name, "weather");
          sent.push({ text, image, size });
        }
      }
    }

    const [receipts, calls] = [await agent.settled(), await provider.calls()];
    assertBilled(receipts, calls);
    for (const [index, { text, image, size }] of sent.entries()) {
      const { body } = calls[index];
      assert.ok(body.length >= size * 0.9 && body.includes(text) && body.includes(image));
      const { lane, bytes } = reports.find(({ id }) => id === receipts[index].id);
      assert.equal(lane, "handover");
      assert.ok(bytes.sent + bytes.received < size + (size < 1e6 ? 1e6 : 4e6));
    }
  });
}
