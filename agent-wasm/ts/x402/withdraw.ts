// Taking a deposit back without the ARI. It needs only the caller's own client.
import { AriError } from "../api/errors.js";
import type { ChainClient, PaymentChannel, Withdrawal } from "../api/payments.js";

const ESCROW = "0x4020074e9dF2ce1deE5A9C1b5c3f541D02a10003";

const typed = (type: string, ...names: string[]) => names.map((name) => ({ name, type }));
const CONFIG = {
  type: "tuple",
  components: [
    ...typed("address", "payer", "payerAuthorizer", "receiver", "receiverAuthorizer", "token"),
    ...typed("uint40", "withdrawDelay"),
    ...typed("bytes32", "salt"),
  ],
};
const [ID, AMOUNT] = [{ type: "bytes32" }, { type: "uint128" }];
const ABI = [
  { name: "channels", inputs: [ID], outputs: [AMOUNT, AMOUNT] },
  { name: "pendingWithdrawals", inputs: [ID], outputs: [AMOUNT, { type: "uint40" }] },
  { name: "initiateWithdraw", inputs: [CONFIG, AMOUNT], outputs: [] },
  { name: "finalizeWithdraw", inputs: [CONFIG], outputs: [] },
].map((entry) => ({ type: "function", ...entry }));

/**
 * Takes the next step in withdrawing all that is unclaimed: starts the delay, or ends it if it has
 * passed. Call it again at `readyAt`. `client` sends as the wallet that paid, which pays the gas.
 */
export async function withdraw(client: ChainClient, channel: PaymentChannel): Promise<Withdrawal> {
  const { id, network, config, contract = ESCROW } = channel;
  const connected = `eip155:${await client.getChainId()}`;
  if (connected !== network) {
    throw new AriError("invalid_request", `the channel is on ${network}, not ${connected}`);
  }
  const call = (functionName: string, ...args: unknown[]) =>
    ({ address: contract, abi: ABI, functionName, args }) as never;
  const read = async (name: string) =>
    (await client.readContract(call(name, id))) as [bigint, bigint | number];
  const now = async () => Number((await client.getBlock()).timestamp);
  async function send(name: string, ...args: unknown[]): Promise<void> {
    const hash = await client.writeContract(call(name, config, ...args));
    const { status } = await client.waitForTransactionReceipt({ hash } as never);
    if (status !== "success") throw new AriError("refund_failed", `${name} failed in ${hash}`);
  }
  const waiting = (since: number): Withdrawal => ({
    done: false,
    readyAt: new Date((since + config.withdrawDelay) * 1000),
  });

  const since = Number((await read("pendingWithdrawals"))[1]);
  if (since > 0) {
    if ((await now()) < since + config.withdrawDelay) return waiting(since);
    await send("finalizeWithdraw");
  }
  const [balance, claimed] = await read("channels");
  if (balance === claimed) return { done: true };
  await send("initiateWithdraw", balance - BigInt(claimed));
  return waiting(await now());
}
