// The calls that are measured: a template, its arguments, and the provider's reply.

export const HOSTS = { qdrant: "demo.cloud.qdrant.io:6333", jira: "demo.atlassian.net" };

/** The ARI's providers, beyond those that the tests' stack has. */
export const PROVIDERS = Object.entries({
  "github.search_issues": "call",
  "bigquery.query": "bytes",
  "qdrant.query_points": "call",
  "jira.search_issues": "call",
  "gmail.list_messages": "call",
  "tavily.search": "credit",
  "firecrawl.search": "credit",
})
  .map(([template, unit]) => {
    const [name] = template.split(".");
    const host = HOSTS[name] ? `host = "${HOSTS[name]}"` : "";
    return `[providers.${name}]\n$UPSTREAM\n${host}\nprices."${template}" = { ${unit} = "0.001" }`;
  })
  .join("\n");

const text = (length) => "x".repeat(length);

/** A JSON object of `length` bytes that ends with `members`. */
function padded(length, members) {
  const bare = JSON.stringify({ text: "", ...members });
  return JSON.stringify({ text: text(length - bare.length), ...members });
}

/** How a chat completion ends. The scan for its usage takes a window of 512 bytes. */
const OPENAI_END = {
  usage: {
    prompt_tokens: 100,
    completion_tokens: 20,
    total_tokens: 120,
    prompt_tokens_details: { cached_tokens: 0, audio_tokens: 0 },
    completion_tokens_details: {
      reasoning_tokens: 0,
      audio_tokens: 0,
      accepted_prediction_tokens: 0,
      rejected_prediction_tokens: 0,
    },
  },
  service_tier: "default",
  system_fingerprint: text(100),
};

const model = (model, content) => ({
  model,
  messages: [{ role: "user", content }],
  max_tokens: 256,
});

/** An OpenAI call with a prompt and a reply of these lengths. */
export const chat = (prompt, reply = 1000) => ({
  template: "openai.chat",
  args: model("gpt-4o-mini", text(prompt)),
  reply: padded(reply, OPENAI_END),
});

const event = (data) => `data: ${JSON.stringify(data)}\n\n`;

/** A streamed chat of this many tokens, each in an event of about OpenAI's size. */
export function stream(prompt, tokens) {
  const { template, args } = chat(prompt);
  const token = event({ id: text(200), choices: [{ index: 0, delta: { content: " word" } }] });
  const usage = event({ choices: [], usage: { prompt_tokens: 250, completion_tokens: tokens } });
  const events = [...Array(tokens).fill(token), `${usage}data: [DONE]\n\n`];
  return { template, args: { ...args, stream: true }, events };
}

/**
 * The paper's ten APIs: the lengths of its request and reply, the arguments around a text that
 * makes up that length, and the members that the reply is billed by.
 */
const APIS = [
  [
    "GitHub",
    "github.search_issues",
    488,
    824,
    (q) => ({ q, sort: "updated", order: "desc", per_page: 20, page: 1 }),
  ],
  [
    "BigQuery",
    "bigquery.query",
    419,
    713,
    (query) => ({ project: "demo", query }),
    { totalBytesBilled: "10485760" },
  ],
  [
    "Qdrant",
    "qdrant.query_points",
    473,
    592,
    (tag) => ({
      collection: "notes",
      query: [0.2, 0.1, 0.9],
      limit: 5,
      filter: { must: [{ key: "tag", match: { value: tag } }] },
      with_payload: true,
    }),
  ],
  ["Jira", "jira.search_issues", 234, 1074, (jql) => ({ jql, maxResults: 20 })],
  [
    "Slack",
    "slack.post_message",
    704,
    556,
    (text) => ({ channel: "C0123456789", text, thread_ts: "1700000000.000100" }),
    { ok: true },
  ],
  ["Gmail", "gmail.list_messages", 382, 245, (q) => ({ q, maxResults: 20 })],
  [
    "Tavily",
    "tavily.search",
    715,
    617,
    (query) => ({
      query,
      search_depth: "basic",
      topic: "news",
      time_range: "week",
      max_results: 5,
      include_answer: true,
      include_domains: ["example.com"],
      exclude_domains: ["example.org"],
    }),
    { usage: { credits: 1 } },
  ],
  [
    "Firecrawl",
    "firecrawl.search",
    747,
    1102,
    (query) => ({ query, location: "Germany", tbs: "qdr:w" }),
    { creditsUsed: 2 },
  ],
  [
    "OpenAI",
    "openai.chat",
    640,
    608,
    (prompt) => ({ ...model("gpt-4o-mini", prompt), temperature: 0.5 }),
    OPENAI_END,
  ],
  [
    "Anthropic",
    "anthropic.messages",
    626,
    541,
    (prompt) => model("claude-haiku-4-5", prompt),
    {
      usage: {
        input_tokens: 100,
        cache_creation_input_tokens: 0,
        cache_read_input_tokens: 0,
        output_tokens: 20,
      },
    },
  ],
];

/** Each API's call, at the first padded size that is no shorter than the paper's request. */
export async function paperCalls(agent) {
  const calls = [];
  for (const [name, template, request, reply, argsFor, billed] of APIS) {
    let [length, layout, args] = [0];
    do {
      // Fields are padded to multiples of 32 bytes, so a shorter step than that skips no size.
      length += Math.max(16, request - (layout?.size ?? request) - 48);
      args = argsFor(text(length));
      layout = await agent.layout({ template, args });
    } while (layout.size < request);
    calls.push({ name, template, args, reply: padded(reply, billed), layout });
  }
  return calls;
}
