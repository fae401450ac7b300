// The built-in tools, as a model finishes a job with them over MCP.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { startStack } from "../../rigs/stack.js";
import { settings, trustedAri } from "./command.js";
import { startMcp } from "./mcp-client.js";

const SITE = "/ex/jira/11223344-a1b2-3b33-c444-def123456789";
const stack = await startStack({
  config: `[providers.bigquery]
$UPSTREAM
prices."bigquery.query" = { bytes = "6.25" }
[providers.jira]
host = "api.atlassian.com"
path_prefix = "${SITE}"
$UPSTREAM
[providers.qdrant]
host = "qdrant.example"
$UPSTREAM
${["gmail", "github", "tavily"].map((name) => `[providers.${name}]\n$UPSTREAM`).join("\n")}`,
});
const hosts = [`jira=api.atlassian.com${SITE}`, "qdrant=qdrant.example"];
const client = await startMcp(
  stack,
  hosts.flatMap((host) => ["--host", host]),
);
after(() => client.close().finally(stack.stop));
const tools = Object.fromEntries((await client.listTools()).tools.map((tool) => [tool.name, tool]));

async function succeed(name, fields) {
  const { isError, content } = await client.callTool({ name, arguments: fields });
  assert.equal(isError, false, content[0].text);
  return JSON.parse(content[0].text);
}

const lastRequest = async () => (await stack.provider.calls()).at(-1);

test("a failure that comes with status 200 is marked as one", async () => {
  const empty = { name: "slack_post_message", arguments: { channel: "general" } };
  const { isError, content } = await client.callTool(empty);
  assert.equal((await lastRequest()).status, 200);
  assert.equal(isError, true);
  assert.match(content[0].text, /^slack reported a failure: .*no_text/);

  const { args, env } = settings(stack);
  const shell = await trustedAri(["call", "slack.post_message", "channel=a", ...args], { env });
  assert.deepEqual([shell.status, JSON.parse(shell.stdout).ok], [1, false]);
});

test("a Slack message may have blocks and no text", async () => {
  const message = { channel: "general", blocks: [{ type: "divider" }] };
  assert.equal((await succeed("slack_post_message", message)).ok, true);
  assert.deepEqual((await lastRequest()).json, message);
});

test("an unfinished BigQuery job is waited for, and read to its last page", async () => {
  const started = await succeed("bigquery_query", {
    project: "p",
    query: "SELECT 1",
    timeoutMs: 0,
  });
  assert.equal(started.jobComplete, false);
  const { projectId: project, jobId, location } = started.jobReference;
  const rows = [];
  let pageToken;
  do {
    const page = await succeed("bigquery_get_query_results", {
      project,
      jobId,
      location,
      pageToken,
    });
    rows.push(...page.rows.map(({ f }) => f[0].v.slice(-5)));
    ({ pageToken } = page);
  } while (pageToken);
  assert.deepEqual(rows, ["row 1", "row 2"]);
});

test("a message that a Gmail search finds can be read", async () => {
  const { messages } = await succeed("gmail_list_messages", { q: "is:unread" });
  const { payload } = await succeed("gmail_get_message", { id: messages[0].id });
  assert.match(Buffer.from(payload.body.data, "base64url").toString(), /made-up result/);
});

test("Jira is reached through its gateway, page by page", async () => {
  await succeed("jira_search_issues", { jql: "project = A", nextPageToken: "a+b=" });
  const { host, path } = await lastRequest();
  const query = "jql=project%20%3D%20A&nextPageToken=a%2Bb%3D";
  assert.equal(host + path, `api.atlassian.com${SITE}/rest/api/3/search/jql?${query}`);
});

test("Qdrant takes a prefetch", async () => {
  const search = { query: { fusion: "rrf" }, prefetch: [{ query: [0.5] }, { query: [1] }] };
  await succeed("qdrant_query_points", { collection: "docs", ...search });
  assert.deepEqual((await lastRequest()).json, search);
});

test("schemas give types and the services' limits, and say which tools only read", () => {
  const field = (tool, name) => tools[tool].inputSchema.properties[name];
  assert.equal(field("slack_post_message", "blocks").type, "array");
  assert.equal(field("qdrant_query_points", "filter").type, "object");
  assert.equal(field("tavily_search", "query").maxLength, 400);
  assert.equal(field("gmail_list_messages", "maxResults").maximum, 500);
  assert.match(field("github_search_issues", "q").description, /must have `is:issue`/);
  assert.match(field("jira_search_issues", "jql").description, /must be bounded/);

  const acting = Object.values(tools).filter(({ annotations }) => !annotations.readOnlyHint);
  assert.deepEqual(acting.map(({ name }) => name).sort(), ["bigquery_query", "slack_post_message"]);
});

test("descriptions name what the provider keeps for the account's owner", () => {
  assert.match(tools.bigquery_query.description, /owner can read the query .* job history/);
  for (const { description } of Object.values(tools)) assert.match(description, /'s owner/);
  assert.match(client.getInstructions(), /operator owns the accounts/);
});
