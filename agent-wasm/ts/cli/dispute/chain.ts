// What a dispute reads from the escrow contract, and sends to it.

import { createWalletClient, http, keccak256, parseAbi, publicActions, toHex } from "viem";
import { privateKeyToAccount } from "viem/accounts";
import type { DisputeRecord, Hex, PaymentChannel } from "../../api/payments.js";
import { withdraw } from "../../x402/withdraw.js";
import { UsageError } from "../terminal.js";
import type { Proof } from "./prover.js";

const abi = parseAbi([
  "struct Terms { address payer; address payerAuthorizer; address receiver; address receiverAuthorizer; address token; uint40 withdrawDelay; bytes32 salt; }",
  "struct Hold { bytes32 call; uint128 amount; }",
  "struct Statement { bytes32 verifyingKey; uint256[] ciphertext; uint256[] tariff; bytes signature; }",
  "struct Proof { uint256[] verifyingKey; uint256[8] points; uint256[] usage; }",
  "function channels(bytes32 id) view returns (uint128 balance, uint128 totalClaimed)",
  "function closings(bytes32 id) view returns (uint40 deadline, uint64 startedIn, bool concluded, uint128 total, uint128 ceiling, uint64 undisputed)",
  "function dispute(Terms terms, Hold[] holds, uint8 index, Statement statement, Proof proof)",
  "event CloseStarted(bytes32 indexed channelId, uint128 total, uint128 charged, Hold[] holds)",
]);

/** What a statement without ciphertext is sent with. */
const NO_PROOF: Proof = { verifyingKey: [], points: new Array(8).fill("0x0"), usage: [] };

/** An ARI's claim on a voucher's holds. */
export interface Closing {
  deadline: Date;
  /** Whether disputes are still heard. */
  isOpen: boolean;
  /** What the ARI asks for, in units, and the voucher's sum after the disputes so far, in nanodollars. */
  total: bigint;
  ceiling: bigint;
  holds: { call: Hex; amount: bigint; isDisputed: boolean }[];
}

export class Chain {
  readonly #client;

  constructor(url: string, key: string) {
    if (!/^(0x)?[0-9a-f]{64}$/i.test(key)) {
      throw new UsageError("WALLET_KEY must be 64 hexadecimal digits");
    }
    const account = privateKeyToAccount(`0x${key.slice(-64)}`);
    const settings = { account, transport: http(url), pollingInterval: 500, cacheTime: 0 };
    this.#client = createWalletClient(settings).extend(publicActions);
  }

  /** Whether `hash` is how a voucher names the record's call. */
  names({ call }: DisputeRecord, hash: Hex): boolean {
    return keccak256(toHex(call)) === hash;
  }

  /** Nothing while the channel is open. */
  async closing(channel: PaymentChannel): Promise<Closing | undefined> {
    const { id, network } = channel;
    const connected = `eip155:${await this.#client.getChainId()}`;
    if (connected !== network) throw new Error(`it is on ${network}, not ${connected}`);
    const [deadline, block, concluded, total, ceiling, undisputed] =
      await this.#client.readContract({ ...at(channel), functionName: "closings", args: [id] });
    if (deadline === 0) return undefined;

    const range = { fromBlock: block, toBlock: block, strict: true } as const;
    const named = { ...at(channel), eventName: "CloseStarted", args: { channelId: id } } as const;
    const [event] = await this.#client.getContractEvents({ ...named, ...range });
    if (!event) throw new Error(`the endpoint lacks the events of block ${block}`);
    const holds = event.args.holds.map((hold, index) => ({
      ...hold,
      isDisputed: ((undisputed >> BigInt(index)) & 1n) === 0n,
    }));
    const isOpen = !concluded && (await this.#client.getBlock()).timestamp < deadline;
    return { deadline: new Date(deadline * 1000), isOpen, total, ceiling, holds };
  }

  /** The units that are neither claimed nor paid back. */
  async unclaimed(channel: PaymentChannel): Promise<bigint> {
    const call = { ...at(channel), functionName: "channels", args: [channel.id] } as const;
    const [balance, claimed] = await this.#client.readContract(call);
    return balance - claimed;
  }

  /** Lowers one hold, and gives the gas that this took. */
  async dispute(
    { holds }: Closing,
    index: number,
    { channel, statement }: DisputeRecord,
    proof = NO_PROOF,
  ): Promise<bigint> {
    const args = [channel.config, holds, index, statement, proof] as never;
    const call = { ...at(channel), functionName: "dispute", args, chain: null } as const;
    const hash = await this.#client.writeContract(call);
    const { status, gasUsed } = await this.#client.waitForTransactionReceipt({ hash });
    if (status !== "success") throw new Error(`the dispute failed in ${hash}`);
    return gasUsed;
  }

  /** Takes back what is left once the time for disputes is over. */
  async withdraw(channel: PaymentChannel): Promise<void> {
    await withdraw(this.#client, channel);
  }
}

function at({ contract }: PaymentChannel) {
  return { address: contract as Hex, abi };
}
