/** US dollars as a decimal string, exact to 10^-9. */
export type Dollars = string;

/** Hexadecimal text, as addresses, hashes and signatures are written. */
export type Hex = `0x${string}`;

/** An Ethereum account that signs typed data. A viem account is one, and so is an x402 signer. */
export interface Wallet {
  readonly address: Hex;
  signTypedData(message: {
    domain: Record<string, unknown>;
    types: Record<string, unknown>;
    primaryType: string;
    message: Record<string, unknown>;
  }): Promise<Hex>;
}

/** What a wallet agrees to. An ARI that asks for more is not paid. */
export interface EscrowOptions {
  /** What is locked on connecting, and again whenever it runs out. The default is `"1"`. */
  deposit?: Dollars;
  /** The most that is ever deposited into one channel. The default is one `deposit`. */
  limit?: Dollars;
  /** The only chain to pay on, such as `eip155:8453`. */
  network?: string;
  /** The only token to pay in. The default is any dollar token that x402 lists. */
  token?: string;
  /** The longest wait, in seconds, for a withdrawal without the ARI. The default is a day. */
  maxWithdrawDelay?: number;
  /** The shortest such wait, which is also the time for disputes. With `proofs` the default is three hours. */
  minWithdrawDelay?: number;
  /** If false, `close` leaves the channel in `storage` for the next agent. The default is true. */
  refundOnClose?: boolean;
  /** Pay through the escrow that checks proofs, and not x402's standard one. */
  proofs?: ProofEscrowOptions;
}

/** What it takes to dispute a hold on the chain. */
export interface ProofEscrowOptions {
  /** What `trusted-ari dispute --check` prints of the ARI's proving key, parsed. */
  circuit: { verifyingKey: Hex };
  /**
   * Stores one call's record for `trusted-ari dispute`. The call is paid for only once this has
   * returned. A record can hold the key to its connection's replies, so keep it from the ARI.
   */
  keep(record: DisputeRecord): void | Promise<void>;
}

/** The ARI's signed statement of one call, with what it takes to prove it. It is plain JSON. */
export interface DisputeRecord {
  format: 1;
  channel: PaymentChannel;
  /** The call's identifier, and what the contract will find that it costs. */
  call: string;
  fee: Dollars;
  statement: { verifyingKey: Hex; ciphertext: Hex[]; tariff: Hex[]; signature: Hex };
  /** The TLS key of the reply. A statement without ciphertext needs none. */
  key?: number[];
}

/** A payment channel, as plain JSON without secrets. It is all that `withdraw` needs. */
export interface PaymentChannel {
  id: Hex;
  network: string;
  /** The escrow, if it is the one that checks proofs. */
  contract?: Hex;
  /** Its terms, as the escrow contract takes them. */
  config: {
    payer: Hex;
    payerAuthorizer: Hex;
    receiver: Hex;
    receiverAuthorizer: Hex;
    token: Hex;
    withdrawDelay: number;
    salt: Hex;
  };
}

/** A viem wallet client that has an account and is extended with `publicActions`. */
export interface ChainClient {
  getChainId(): Promise<number>;
  getBlock(): Promise<{ timestamp: bigint }>;
  readContract(call: never): Promise<unknown>;
  writeContract(call: never): Promise<Hex>;
  waitForTransactionReceipt(transaction: never): Promise<{ status: string }>;
}

/** How far a withdrawal has come. */
export type Withdrawal = { done: true } | { done: false; readyAt: Date };
