// A dispute over one OpenAI call, on a local chain: the set-up, the payer's time, and the gas.
import assert from "node:assert/strict";
import { statSync } from "node:fs";
import { startChain } from "../../escrow/chain.js";
import {
  dispute as command,
  makeProvingKey,
  recordPayments,
  startProofAri,
} from "../../escrow/disputes.js";
import { startProvider } from "../../rigs/stack.js";
import { count, size, table, target, time } from "../format.js";

const gas = (amount) => `${count(amount)} gas`;

async function timed(work) {
  const start = performance.now();
  return [await work(), performance.now() - start];
}

export async function dispute() {
  const [provingKey, setUp] = await timed(() => makeProvingKey("--window", "512"));
  const [chain, provider] = await Promise.all([startChain(), startProvider()]);
  const ari = await startProofAri(chain, provider, provingKey);
  try {
    const payer = await ari.payer();
    const agent = await payer.connect();
    const body = JSON.stringify({
      model: "gpt-4o-mini",
      messages: [{ role: "user", content: "Hi" }],
    });
    const call = () =>
      agent.fetch("https://api.openai.com/v1/chat/completions", { method: "POST", body });
    const payments = await recordPayments(() => call().then((response) => response.text()));
    await payer.recorded(1);
    assert.ok(payer.records[0].key, "the fee must need a proof");
    await ari.stop();
    await ari.claimAll(payments.at(-1));

    const [checked, check] = await timed(() => command(["--check", provingKey.file]));
    const [disputed, whole] = await timed(() => payer.dispute());
    assert.deepEqual([checked.status, disputed.status], [0, 0], disputed.stderr);
    const used = Number(/\((\d+) gas\)/.exec(disputed.stdout)[1]);
    const rows = [
      ["The operator's set-up", time(setUp)],
      ["The proving key", size(statSync(provingKey.file).size)],
      ["Reading and checking that key", time(check)],
      ["The whole dispute, with that check", time(whole)],
      ["Its transaction", gas(used)],
      ["A call's record", size(statSync(payer.file).size)],
    ];
    return {
      tables: { dispute: table(["A window of 512 bytes", "Measured"], rows) },
      targets: [
        target("A dispute, natively, with the check of the proving key", whole, 60e3, time),
        target("Its transaction", used, 900e3, gas),
      ],
    };
  } finally {
    await Promise.all([ari.stop(), provider.stop(), chain.stop()]);
  }
}
