import type { PaymentChannel } from "./payments.js";

/** Why something failed. Codes are stable, and later releases may add more. */
export type AriErrorCode =
  | "unauthorized"
  | "forbidden"
  | "insufficient_credit"
  | "payment_refused"
  | "refund_failed"
  | "rate_limited"
  | "exposure_limit"
  | "invalid_request"
  | "too_large"
  | "overcharged"
  | "template_untrusted"
  | "provider_unreachable"
  | "provider_untrusted"
  | "provider_incompatible"
  | "handover_unavailable"
  | "invalid_reply"
  | "tampered"
  | "connection_lost"
  | "unavailable"
  | "timeout"
  | "unproven"
  | "storage_failed"
  | "unsupported"
  | "version_mismatch"
  | "closed"
  | "internal"
  | (string & Record<never, never>);

/** Every failure of the SDK. A provider's own errors are ordinary responses instead. */
export class AriError extends Error {
  override readonly name = "AriError";
  /** The cause, for programs. */
  readonly code: AriErrorCode;
  /** Whether the provider may have received the request. If not, trying again is safe. */
  readonly sent: boolean;
  /** From a `connect` that failed: the channel in which the wallet may still have money. */
  declare readonly channel?: PaymentChannel;

  constructor(
    code: AriErrorCode,
    message: string,
    { sent = false, cause }: { sent?: boolean; cause?: unknown } = {},
  ) {
    super(message, cause === undefined ? undefined : { cause });
    this.code = code;
    this.sent = sent;
  }
}

/** An {@link AriError} as it crosses from WASM or from another thread. */
export interface PlainError {
  code: string;
  message: string;
  sent: boolean;
}

function isPlainError(thrown: unknown): thrown is PlainError {
  const { code, message, sent } = (thrown ?? {}) as Partial<PlainError>;
  return typeof code === "string" && typeof message === "string" && typeof sent === "boolean";
}

/** Turns whatever was thrown into an {@link AriError}. */
export function toAriError(thrown: unknown): AriError {
  if (thrown instanceof AriError) return thrown;
  if (isPlainError(thrown)) return new AriError(thrown.code, thrown.message, { sent: thrown.sent });
  const message = thrown instanceof Error ? thrown.message : String(thrown);
  return new AriError("internal", message, { cause: thrown });
}

/** Whether another connection to the ARI may well succeed where this one failed. */
export function isTransient({ code }: AriError): boolean {
  return code === "connection_lost" || code === "unavailable";
}
