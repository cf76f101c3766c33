// Requests to the server. The token goes in a header, and leaves the address bar at once.

if (location.hash.length > 1) {
  sessionStorage.setItem("token", location.hash.slice(1));
  history.replaceState(null, "", location.pathname);
}
addEventListener("hashchange", () => location.reload());

const token = encodeURIComponent(sessionStorage.getItem("token") ?? "");
// A reloaded page is another page, and cannot stand in for the one that armed.
const page = crypto.getRandomValues(new Uint32Array(3)).join("");

export class Refusal extends Error {}

export async function ask(route, { query = {}, body, method = "GET", patience = 1500 } = {}) {
  const response = await fetch(`api/${route}?${new URLSearchParams({ page, ...query })}`, {
    method,
    body: body && JSON.stringify(body),
    headers: { Authorization: `Bearer ${token}` },
    // Under the page's own policy, some browsers would send the Origin of a POST as "null".
    referrerPolicy: "same-origin",
    signal: AbortSignal.timeout(patience),
  });
  if (!response.ok) throw new Refusal(await response.text());
  return response;
}

export const sleep = (ms) => new Promise((wake) => setTimeout(wake, ms));
