// Signing in, and which view is shown.
import { hasToken, setToken, Unauthorized } from "./api.js";
import { showCalls } from "./calls.js";
import { showChanges } from "./changes.js";
import { byId, valuesOf } from "./dom.js";
import { showKeys } from "./keys.js";
import { showOverview } from "./overview.js";

const REFRESH_MS = 15_000;

const VIEWS = new Map([
  ["overview", showOverview],
  ["keys", showKeys],
  ["calls", showCalls],
  ["changes", showChanges],
]);

const current = () => (VIEWS.has(location.hash.slice(1)) ? location.hash.slice(1) : "overview");

/** A link may bring the token in its fragment, which browsers send to no server. */
function takeToken() {
  const token = new URLSearchParams(location.hash.slice(1)).get("token");
  if (token === null) return;
  setToken(token);
  history.replaceState(null, "", location.pathname);
}

function arrange() {
  byId("sign-in").hidden = hasToken();
  for (const nav of document.querySelectorAll("nav")) nav.hidden = !hasToken();
  for (const view of VIEWS.keys()) byId(`${view}-view`).hidden = !hasToken() || view !== current();
  for (const link of document.links)
    link.ariaCurrent = link.hash === `#${current()}` ? "page" : null;
}

async function show() {
  takeToken();
  arrange();
  if (!hasToken()) return;
  await VIEWS.get(current())?.();
  byId("failure").textContent = "";
}

// Whatever fails outside a form ends here.
addEventListener("unhandledrejection", (event) => {
  event.preventDefault();
  byId("failure").textContent = event.reason.message;
  if (event.reason instanceof Unauthorized) setToken(null);
  arrange();
});

const signIn = /** @type {HTMLFormElement} */ (byId("sign-in"));
signIn.onsubmit = () => {
  setToken(valuesOf(signIn).token ?? null);
  signIn.reset();
  show();
  return false;
};
byId("sign-out").onclick = () => {
  setToken(null);
  location.reload();
};
for (const filter of document.querySelectorAll("form.bar")) {
  filter.addEventListener("input", show);
  filter.addEventListener("submit", (event) => event.preventDefault());
}
addEventListener("hashchange", show);
setInterval(() => current() === "overview" && !document.hidden && show(), REFRESH_MS);
show();
