// Requests to the admin API. The token lasts as long as the tab, and is never a cookie.

const STORED = "ari-admin-token";

export class Unauthorized extends Error {}

export const hasToken = () => sessionStorage.getItem(STORED) !== null;

/** @param {string | null} token */
export function setToken(token) {
  if (token === null) sessionStorage.removeItem(STORED);
  else sessionStorage.setItem(STORED, token);
}

/**
 * Fails with the API's own message.
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 */
export async function request(method, path, body) {
  // A header's characters stand for bytes.
  const token = String.fromCharCode(...new TextEncoder().encode(sessionStorage[STORED]));
  const response = await fetch(`v1/${path}`, {
    method,
    headers: { authorization: `Bearer ${token}`, "content-type": "application/json" },
    body: JSON.stringify(body),
  }).catch(() => {
    throw new Error("The ARI does not answer.");
  });
  if (response.ok) return response;
  if (response.status === 401) throw new Unauthorized("That is not the admin token.");
  const answer = await response.json().catch(() => null);
  throw new Error(answer?.error?.message ?? `The answer has status ${response.status}.`);
}

/** @type {(...given: Parameters<typeof request>) => Promise<any>} */
export const api = async (...given) => (await request(...given)).json();
