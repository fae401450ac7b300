// A few real calls, for reports to show.

/** Makes two calls that are paid, one that the provider refuses, and one that is never proven. */
export async function makeCalls(stack, t, key) {
  const agent = await stack.connect(t, { key });
  async function chat(content) {
    const response = await agent.fetch("https://api.openai.com/v1/chat/completions", {
      method: "POST",
      body: JSON.stringify({ model: "gpt-4o-mini", messages: [{ role: "user", content }] }),
    });
    await response.text();
    return agent.report(response);
  }
  await chat("a private question");
  await chat("another private question");
  await stack.provider.script({ status: 429, pieces: ["{}"] });
  await chat("too many");
  await stack.provider.script({ status: 200, pieces: ['{"choices":[]}'] });
  await chat("no usage");
}
