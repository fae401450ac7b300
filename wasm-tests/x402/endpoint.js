// A relay between an ARI and its chain, with the faults of real JSON-RPC endpoints.
import { toHex } from "viem";
import { serve } from "./market.js";

/** `endpoint.edit(call, forward)` gives each answer, as JSON or as a `Response`. */
export async function startEndpoint(t, chain) {
  const headers = { "content-type": "application/json" };
  const forward = async (call) =>
    (await fetch(chain.url, { method: "POST", headers, body: JSON.stringify(call) })).json();
  const endpoint = { edit: (call) => forward(call), forward };
  endpoint.url = await serve(t, async (_, body) => {
    const answer = await endpoint.edit(JSON.parse(body), forward);
    return answer instanceof Response ? answer : Response.json(answer);
  });
  return endpoint;
}

/** Has a node that lacks the newest block answer, whenever `strikes(call)`. */
export const lagging = (chain, strikes) => async (call, forward) => {
  if (!strikes(call)) return forward(call);
  const known = (await chain.client.getBlockNumber()) - 1n;
  const isUnknown = (param) => /^0x[\da-f]{1,8}$/.test(param) && BigInt(param) > known;
  if (call.params.some(isUnknown)) return { error: { code: -32000, message: "header not found" } };
  const params = call.params.map((param) =>
    /^(latest|pending)$/.test(param) ? toHex(known) : param,
  );
  return forward({ ...call, params });
};

/** Refuses the requests beyond `limit` in each second, and adds them to `refused`. */
export function throttled(limit, refused) {
  let recent = [];
  return (call, forward) => {
    recent = recent.filter((time) => time > Date.now() - 1000);
    if (recent.length < limit) {
      recent.push(Date.now());
      return forward(call);
    }
    // Endpoints say so in HTTP or in JSON-RPC.
    return refused.push(call) % 2
      ? new Response("slow down", { status: 429 })
      : { error: { code: -32005, message: "Rate limit reached" } };
  };
}
