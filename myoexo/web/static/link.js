// Requests to the server. A token or a pairing code leaves the address bar at once.

const fragment = location.hash.slice(1);
let scanned = fragment.startsWith("pair=") ? fragment.slice(5) : null;
if (fragment && !scanned) sessionStorage.setItem("token", fragment);
history.replaceState(null, "", location.pathname);
addEventListener("hashchange", () => location.reload());

// One visit's token lasts as long as its tab, and a paired tablet's until it is revoked.
const token = () => encodeURIComponent(sessionStorage.getItem("token") ?? localStorage.getItem("token") ?? "");
// A reloaded page is another page, and cannot stand in for the one that armed.
const page = crypto.getRandomValues(new Uint32Array(3)).join("");

export class Refusal extends Error {}
export class Unpaired extends Refusal {}

export async function ask(route, { query = {}, body, method = body ? "POST" : "GET", patience = 1500 } = {}) {
  const response = await fetch(`api/${route}?${new URLSearchParams({ page, ...query })}`, {
    method,
    body: body && JSON.stringify(body),
    headers: { Authorization: `Bearer ${token()}` },
    // Under the page's own policy, some browsers would send the Origin of a POST as "null".
    referrerPolicy: "same-origin",
    signal: AbortSignal.timeout(patience),
  });
  if (response.ok) return response;
  const text = await response.text();
  throw new (response.status === 401 && text.includes("Pair this") ? Unpaired : Refusal)(text);
}

export async function pair(code, name) {
  const reply = await (await ask("pair", { body: { code, name }, patience: 10_000 })).json();
  sessionStorage.removeItem("token");
  localStorage.setItem("token", reply.token);
}

// The code that came in the address, once.
export const scannedCode = () => [scanned, (scanned = null)][0];

export const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));
