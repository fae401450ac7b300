// An ARI with an admin listener.
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { scratch } from "./process.js";

export const TOKEN = "admin-0123456789abcdef";

/** The line of a configuration that turns the listener on. */
export function adminConfig() {
  const file = join(scratch(), "token");
  writeFileSync(file, TOKEN);
  return `admin = { listen = "127.0.0.1:0", token_file = ${JSON.stringify(file)} }`;
}

/** The dashboard's address, and a client of the API, for what `startAri` gives. */
export function adminOf(ari) {
  const url = ari.log().match(/http:[^"]+\/admin\//)[0];
  const send = (method, route, body) =>
    fetch(`${url}v1/${route}`, {
      method,
      headers: { authorization: `Bearer ${TOKEN}` },
      body: JSON.stringify(body),
    });
  async function json(...request) {
    const response = await send(...request);
    if (!response.ok) throw new Error(await response.text());
    return response.json();
  }
  return { url, send, get: (route) => json("GET", route), post: json.bind(null, "POST") };
}
