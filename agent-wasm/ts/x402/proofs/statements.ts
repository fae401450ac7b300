// Getting the ARI's statement of a call, and checking that the contract would act on it.

import { AriError, toAriError } from "../../api/errors.js";
import type { DisputeRecord, Hex, PaymentChannel, ProofEscrowOptions } from "../../api/payments.js";
import { dollars, least, nanos } from "../amounts.js";
import type { Funding, Parts } from "../funding.js";
import type { ProofPeers } from "../peers.js";
import type { NamedHold } from "../saved.js";
import { typedData } from "./contract.js";

/** The WASM module that runs the circuit's checks in the clear. */
interface Reader {
  api: {
    fee(
      circuit: string,
      statement: string,
      instance: Uint8Array | undefined,
      key: Uint8Array,
    ): Promise<bigint>;
  };
  stop(): void;
}

type ProofParts = Parts & { peers: ProofPeers };

export type StartReader = () => Reader;

/** What the agent has proven of a call's reply, and under which TLS key. */
export interface Witness {
  instance: Uint8Array;
  key: number[];
}

/** No circuit has this key, so an ARI answers it with a fixed statement. */
const NO_KEY: Hex = `0x${"0".repeat(64)}`;

/** Half the order of secp256k1. */
const HALF_ORDER = "7fffffffffffffffffffffffffffffff5d576e7357a4501ddfe92f46681b20a0";

export class Statements {
  readonly #parts: ProofParts;
  readonly #options: ProofEscrowOptions;
  readonly #reader: Reader;

  /** Fails if no statement could be checked, which must show before any money is deposited. */
  static async start(parts: ProofParts, options: ProofEscrowOptions, start?: StartReader) {
    if (!start) {
      throw new AriError("unsupported", "escrow.proofs needs a thread, which a Worker lacks");
    }
    const statements = new Statements(parts, options, start());
    const free = { ciphertext: [], tariff: [NO_KEY] };
    await statements.#fee(free).catch((cause) => {
      statements.stop();
      const message = `escrow.proofs.circuit cannot be used: ${toAriError(cause).message}`;
      throw new AriError("invalid_request", message, { cause });
    });
    return statements;
  }

  private constructor(parts: ProofParts, options: ProofEscrowOptions, reader: Reader) {
    this.#parts = parts;
    this.#options = options;
    this.#reader = reader;
  }

  /**
   * Hands the caller a record by which `hold` can be lowered to the call's cost or, if the agent
   * does not know that, to something within the hold. Gives that fee, in nanodollars.
   */
  async secure(funding: Funding, hold: NamedHold, witness?: Witness): Promise<bigint> {
    const fixed = () => this.#obtain(funding, hold);
    // The ARI's statement may be of another proof than this one, as after a connection was lost.
    const orFixed = (thrown: unknown) =>
      toAriError(thrown).code === "connection_lost" ? Promise.reject(thrown) : fixed();
    const obtaining = witness ? this.#obtain(funding, hold, witness).catch(orFixed) : fixed();
    const record = await obtaining.catch((cause) => {
      const message =
        `the ARI has given no sound statement of call ${hold.call}, and could keep its hold of ` +
        `$${hold.amount}; it gets no further call until it does: ${toAriError(cause).message}`;
      throw new AriError("payment_refused", message, { cause });
    });
    try {
      await this.#options.keep(record);
    } catch (cause) {
      throw new AriError("storage_failed", `escrow.proofs.keep failed: ${cause}`, { cause });
    }
    return nanos(record.fee);
  }

  stop(): void {
    this.#reader.stop();
  }

  async #obtain(
    { channel, saved }: Funding,
    { call, amount, cost }: NamedHold,
    witness?: Witness,
  ): Promise<DisputeRecord> {
    const verifyingKey = witness ? this.#options.circuit.verifyingKey : NO_KEY;
    const given = await this.#parts.route.statement(call, verifyingKey, saved.key);
    const { ciphertext, tariff, signature } = given as DisputeRecord["statement"];
    const statement = { verifyingKey, ciphertext, tariff, signature };
    const fee = least(await this.#fee(statement, witness), nanos(amount));
    if (cost !== undefined && fee > nanos(cost)) {
      throw new Error(`it states $${dollars(fee)} for a call that cost $${cost}`);
    }
    await this.#checkSignature(channel, call, statement);
    const secret = ciphertext.length > 0 ? { key: witness?.key } : {};
    return { format: 1, channel, call, fee: dollars(fee), statement, ...secret };
  }

  #fee(statement: object, witness?: Witness): Promise<bigint> {
    const [circuit, key] = [
      JSON.stringify(this.#options.circuit),
      Uint8Array.from(witness?.key ?? []),
    ];
    return this.#reader.api.fee(circuit, JSON.stringify(statement), witness?.instance, key);
  }

  /** The contract takes 65 bytes with a low `s` and a `v` of 27 or 28, and viem takes more. */
  async #checkSignature(
    { id, network, config }: PaymentChannel,
    call: string,
    { signature, ...statement }: DisputeRecord["statement"],
  ): Promise<void> {
    const { keccak256, recoverTypedDataAddress, toHex } = this.#parts.peers;
    const s = /^0x[0-9a-f]{64}([0-9a-f]{64})1[bc]$/.exec(signature)?.[1];
    const message = { channelId: id, call: keccak256(toHex(call)), ...statement };
    const signed = { ...typedData(network, "Statement", message), signature };
    const signer = s && s <= HALF_ORDER && (await recoverTypedDataAddress(signed as never));
    if (String(signer).toLowerCase() !== config.receiverAuthorizer.toLowerCase()) {
      throw new Error("the channel's receiverAuthorizer did not sign it");
    }
  }
}
