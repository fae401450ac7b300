// An OpenAI-compatible endpoint on Cloudflare Workers that makes its calls through an ARI.
// docs/apps.md shows how to deploy it.

import { DurableObject } from "cloudflare:workers";
import { type Agent, AriError, connect } from "trusted-ari";
import { StoredTickets } from "./tickets.js";

interface Env {
  CONNECTION: DurableObjectNamespace<Connection>;
  /** The deployed version, which changes with the code or a secret. */
  VERSION: WorkerVersionMetadata;
  ARI_URL?: string;
  ARI_KEY?: string;
  /** What callers present as their API key. Whoever has it can spend your credit. */
  ACCESS_TOKEN?: string;
  /** Further options for `connect` as JSON, such as `fallbacks` or `maxHold`. */
  ARI_OPTIONS?: string;
}

const ROUTES = ["GET /v1/models", "POST /v1/chat/completions"];
const SHORTEST_TOKEN = 16;
const UNTIL_DEPLOYED = "This Worker refuses every request until it is deployed again.";

/** The provider's other headers describe the ARI's account. */
const RETRY_HEADERS = ["retry-after", "retry-after-ms", "x-should-retry"];

export default {
  async fetch(request, env, ctx) {
    const token = env.ACCESS_TOKEN?.trim() ?? "";
    if (!env.ARI_URL || !env.ARI_KEY || token.length < SHORTEST_TOKEN) {
      const needed = `ARI_URL, ARI_KEY and an ACCESS_TOKEN of ${SHORTEST_TOKEN} characters or more`;
      return failure(503, "not_configured", `this Worker needs the secrets ${needed}`);
    }
    if (!(await same(request.headers.get("authorization") ?? "", `Bearer ${token}`))) {
      return failure(401, "unauthorized", "use the Worker's ACCESS_TOKEN as the API key");
    }
    if (!ROUTES.includes(`${request.method} ${new URL(request.url).pathname}`)) {
      return failure(404, "not_found", `this Worker serves ${ROUTES.join(" and ")}`);
    }
    const connection = env.CONNECTION.getByName("ari");
    try {
      return await connection.fetch(request);
    } finally {
      // The proof follows the reply. An object with no request open may be evicted before then.
      ctx.waitUntil(connection.settled());
    }
  },
} satisfies ExportedHandler<Env>;

/**
 * Holds the agent. A plain Worker cannot use a socket that an earlier request opened, so it would
 * pay for a handshake with every call.
 */
export class Connection extends DurableObject<Env> {
  readonly #tickets = new StoredTickets(this.ctx.storage);
  #agent?: Promise<Agent>;

  override async fetch(request: Request): Promise<Response> {
    try {
      await this.#checkTampered();
      const agent = await this.#connect();
      const { method, body } = request;
      const url = `https://api.openai.com${new URL(request.url).pathname}`;
      const reply = await agent.fetch(url, { method, body });
      if (!reply.ok) await this.#checkTampered();
      const type = reply.headers.get("content-type") ?? "application/json";
      // Read whole, a cut reply becomes an error below, and not a broken connection to retry.
      const content = type.startsWith("text/event-stream") ? reply.body : await reply.arrayBuffer();
      const passed = [...reply.headers].filter(([name]) => RETRY_HEADERS.includes(name));
      const headers = { ...Object.fromEntries(passed), "content-type": type };
      return new Response(content, { status: reply.status, headers });
    } catch (error) {
      if (!(error instanceof AriError)) throw error;
      const tampered = error.code === "tampered";
      const message = tampered ? `${error.message}. ${UNTIL_DEPLOYED}` : error.message;
      const response = failure(502, error.code, message);
      // OpenAI's clients would repeat the request, which could then be paid for twice.
      if (error.sent || tampered) response.headers.set("x-should-retry", "false");
      return response;
    }
  }

  /** Resolves once the calls under way have their receipts, or have failed to get them. */
  async settled(): Promise<void> {
    // A failure to connect was the answer to its request.
    const agent = await this.#agent?.catch(() => undefined);
    await agent?.settled().catch(({ code, message }) => console.error(`${code}: ${message}`));
  }

  /** Proves the calls that an eviction, a deployment or an outage left, though no request comes. */
  override async alarm(): Promise<void> {
    if (!(await this.#tickets.remindAgain())) return;
    try {
      await this.#checkTampered();
      // A new agent takes up the tickets that it finds.
      await this.#connect();
      await this.settled();
    } catch (error) {
      console.error(`Cannot settle the stored calls yet: ${error}`);
    }
  }

  #connect(): Promise<Agent> {
    const { ARI_URL: url = "", ARI_KEY: key = "", ARI_OPTIONS: options = "{}" } = this.env;
    this.#agent ??= connect({
      ...JSON.parse(options),
      url: url.trim(),
      key: key.trim(),
      // Each connection takes memory, and an isolate has 128 MB.
      maxSockets: 3,
      refusals: "response",
      storage: this.#tickets,
      onReport: ({ id, receipt, error }) =>
        console.log(JSON.stringify(receipt ?? { id, error: error?.message })),
      onTampered: (error) => this.#remember(error),
    }).catch((error) => {
      if (error instanceof AriError && error.code === "tampered") this.#remember(error);
      else this.#agent = undefined;
      throw error;
    });
    return this.#agent;
  }

  /**
   * Stores a failed check. An idle object is soon evicted, and its successor would otherwise
   * connect anew, which gives a cheating ARI another guess.
   */
  #remember({ message }: AriError): void {
    console.error(`The ARI failed a check: ${message}`);
    void this.ctx.storage.put(this.#tamperedKey, message);
  }

  async #checkTampered(): Promise<void> {
    const cause = await this.ctx.storage.get<string>(this.#tamperedKey);
    if (cause !== undefined) throw new AriError("tampered", cause);
  }

  get #tamperedKey(): string {
    return `tampered:${this.env.VERSION.id}`;
  }
}

/** Compares in constant time. Hashing first makes the lengths equal. */
async function same(a: string, b: string): Promise<boolean> {
  const hash = (text: string) => crypto.subtle.digest("SHA-256", new TextEncoder().encode(text));
  return crypto.subtle.timingSafeEqual(await hash(a), await hash(b));
}

function failure(status: number, code: string, message: string): Response {
  return Response.json({ error: { message, type: "ari_error", param: null, code } }, { status });
}
