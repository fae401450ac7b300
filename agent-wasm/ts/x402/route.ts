// The ARI's `/v1/x402`.

import { AriError } from "../api/errors.js";
import { sleep } from "../util/async.js";
import { isUnits } from "./terms.js";

/** Where the ARI says that a channel stands, in the token's units. */
export interface ChannelState {
  balance: bigint;
  charged: bigint;
  held: bigint;
}

/** The ARI's own, final, no to a payment. Any other failure leaves the outcome open. */
export class Refusal extends AriError {
  /** The channel's balance, if the voucher was refused for being above it. */
  readonly balance?: bigint;

  constructor(code: string, message: string, balance?: bigint) {
    super(code, message);
    this.balance = balance;
  }
}

/** A GET that follows no redirect. */
export type Get = (
  url: string,
  init: { headers: Record<string, string>; signal: AbortSignal },
) => Promise<Response>;

const byFetch: Get = (url, init) => fetch(url, { ...init, redirect: "manual" });

interface Answer {
  status: number;
  required: string | null;
  body: Record<string, unknown>;
}

const MAX_BODY = 32 * 1024;

/** The ARI keeps a request this long while it waits for the chain. */
const CHAIN_WAIT_MS = 25_000;

/** By HTTP status, or by the end of the scheme's own name for a refusal. */
const CODES: Record<string, string> = {
  401: "unauthorized",
  403: "forbidden",
  429: "rate_limited",
  insufficient_balance: "insufficient_credit",
  cumulative_exceeds_balance: "insufficient_credit",
};

export class PaymentRoute {
  readonly url: string;
  readonly #timeoutMs: number;
  readonly #get: Get;

  /** The route lies beside the socket's, under whatever prefix that has. */
  constructor(socketUrl: string, timeoutMs: number, get = byFetch) {
    this.url = new URL("x402", socketUrl.replace(/^ws/, "http")).href;
    this.#timeoutMs = timeoutMs;
    this.#get = get;
  }

  /** The `PAYMENT-REQUIRED` header. */
  async requirement(): Promise<string> {
    const answer = await this.#ask(this.url, {});
    if (answer.status !== 402 || !answer.required) throw failure(answer);
    return answer.required;
  }

  /** Presents a payment until the ARI has an answer. Presenting one twice changes nothing. */
  async pay(payment: string, key: string): Promise<ChannelState> {
    return channelState(await this.#insist(this.url, key, { "payment-signature": payment }));
  }

  /** What the ARI gives as its statement of a call, unchecked, or why it gives none. */
  async statement(call: string, verifyingKey: string, key: string): Promise<Answer["body"]> {
    const query = new URLSearchParams({ call, verifyingKey });
    const answer = await this.#insist(`${this.url}?${query}`, key);
    if (answer.status !== 200) throw new AriError("payment_refused", reasonOf(answer));
    return answer.body;
  }

  async #insist(url: string, key: string, more = {}): Promise<Answer> {
    const headers = { ...more, authorization: `Bearer ${key}` };
    const deadline = Date.now() + this.#timeoutMs;
    for (let pauseMs = 100; ; pauseMs = Math.min(pauseMs * 2, 2000)) {
      const answer = await this.#ask(url, headers).catch((error: AriError) => error);
      const passing = answer instanceof AriError || awaitsChain(answer) || answer.status >= 500;
      if (!passing) return answer;
      if (Date.now() >= deadline) throw answer instanceof AriError ? answer : failure(answer);
      await sleep(pauseMs);
    }
  }

  async #ask(url: string, headers: Record<string, string>): Promise<Answer> {
    const signal = AbortSignal.timeout(Math.min(this.#timeoutMs + CHAIN_WAIT_MS, 2 ** 31 - 1));
    try {
      const response = await this.#get(url, { headers, signal });
      const required = response.headers.get("payment-required");
      return { status: response.status, required, body: await readJson(response) };
    } catch (cause) {
      const { message } = cause as Error;
      throw new AriError("connection_lost", `cannot reach ${this.url}: ${message}`, { cause });
    }
  }
}

async function readJson({ body }: Response): Promise<Answer["body"]> {
  const reader = body?.pipeThrough(new TextDecoderStream()).getReader();
  let text = "";
  while (reader && text.length <= MAX_BODY) {
    const { done, value } = await reader.read();
    if (done) break;
    text += value;
  }
  await reader?.cancel();
  try {
    return Object(JSON.parse(text));
  } catch {
    return {};
  }
}

function channelState(answer: Answer): ChannelState {
  if (answer.status !== 200) throw failure(answer);
  const read = (name: keyof ChannelState) => {
    const amount = answer.body[name];
    if (isUnits(amount)) return BigInt(String(amount));
    throw new AriError("tampered", `the ARI's answer to a payment has no ${name}`);
  };
  return { balance: read("balance"), charged: read("charged"), held: read("held") };
}

function causeOf({ body }: Answer): string {
  return String(body.error).replace("invalid_batch_settlement_evm_", "");
}

function reasonOf({ status, body }: Answer): string {
  return typeof body.message === "string" ? body.message : `HTTP ${status}`;
}

/** A refund is turned away as busy for as long as a deposit is unconfirmed. */
function awaitsChain(answer: Answer): boolean {
  return answer.status === 202 || causeOf(answer) === "channel_busy";
}

function failure(answer: Answer): AriError {
  if (awaitsChain(answer)) {
    return new AriError("timeout", "the chain has not confirmed the payment yet");
  }
  const { status } = answer;
  const cause = causeOf(answer);
  const known = [String(status), cause].find((name) => Object.hasOwn(CODES, name));
  const code = CODES[known ?? ""] ?? (status >= 500 ? "unavailable" : "payment_refused");
  const message = `the ARI did not take the payment: ${reasonOf(answer)}`;
  if (status !== 402) return new AriError(code, message);
  const balance = cause === "cumulative_exceeds_balance" ? statedBalance(answer) : undefined;
  return new Refusal(code, message, balance);
}

function statedBalance({ required }: Answer): bigint | undefined {
  try {
    const { balance } = JSON.parse(atob(required ?? "")).accepts[0].extra.channelState;
    return isUnits(balance) ? BigInt(balance) : undefined;
  } catch {
    return undefined;
  }
}
