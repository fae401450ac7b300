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
  /** If false, `close` leaves the channel in `storage` for the next agent. The default is true. */
  refundOnClose?: boolean;
}

/** A payment channel, as plain JSON without secrets. It is all that `withdraw` needs. */
export interface PaymentChannel {
  id: Hex;
  network: string;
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
