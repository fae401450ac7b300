/**
 * Why something failed. Codes are stable, and later releases may add more.
 *
 * The ones that call for different handling are listed in docs/sdk.md.
 */
export type AriErrorCode =
  | "unauthorized"
  | "forbidden"
  | "insufficient_credit"
  | "rate_limited"
  | "provider_untrusted"
  | "provider_unreachable"
  | "tampered"
  | "invalid_request"
  | "too_large"
  | "connection_lost"
  | "timeout"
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
