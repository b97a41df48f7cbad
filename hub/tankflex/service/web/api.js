// The hub's API, and who is signed in.

const KEY = "tankflex-token";
const WITHIN_MS = 60_000;

export const session = { token: null, me: null };

class Refusal extends Error {
  constructor(status, text) {
    super(text);
    this.status = status;
  }
}

/** A browser may forbid storage. A choice then lasts until the page is closed. */
export function stored(use) {
  try {
    return use(localStorage);
  } catch {
    return null;
  }
}

session.token = stored((storage) => storage.getItem(KEY));

export function keepToken(token) {
  Object.assign(session, { token, me: null });
  stored((storage) => (token ? storage.setItem(KEY, token) : storage.removeItem(KEY)));
}

export const isOperator = () => session.me.token.role === "operator";
export const isHousehold = () => session.me.token.role === "household";
export const nowMs = () => Date.parse(session.me.now);

async function request(method, path, query, body, token = session.token) {
  const asked = new URLSearchParams(Object.entries(query ?? {}).filter(([, value]) => value));
  const headers = { Authorization: `Bearer ${encodeURIComponent(token)}` };
  if (body && !(body instanceof Blob)) [headers["Content-Type"], body] = ["application/json", JSON.stringify(body)];
  const options = { method, headers, body, signal: AbortSignal.timeout(WITHIN_MS) };
  const answer = await fetch(`api/v1/${path}?${asked}`, options).catch(() => {
    throw new Refusal(0, "The hub does not answer.");
  });
  if (answer.ok) return answer;
  const { detail } = await answer.json().catch(() => ({}));
  throw new Refusal(answer.status, detail ?? `The hub answered with error ${answer.status}.`);
}

export const get = async (path, query) => (await request("GET", path, query)).json();
export const tryToken = (token) => request("GET", "me", null, null, token);

const kept = new Map();

/** For what is slow to work out and slow to change: asked again after five minutes of the hub's clock, or a change. */
export async function getSeldom(path, query) {
  const key = JSON.stringify([session.token, path, query]);
  for (const [each, { atMs }] of kept) if (Math.abs(nowMs() - atMs) > 300_000) kept.delete(each);
  if (!kept.has(key)) {
    const value = await get(path, query);
    if (value.status === "pending") return value;
    kept.set(key, { value, atMs: nowMs() });
  }
  return kept.get(key).value;
}

export async function send(method, path, body, query) {
  const answer = await request(method, path, query, body);
  kept.clear();
  dispatchEvent(new Event("changed"));
  return answer.status === 204 ? null : answer.json();
}

export async function download(path, query, name) {
  const href = URL.createObjectURL(await (await request("GET", path, query)).blob());
  Object.assign(document.createElement("a"), { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), WITHIN_MS);
}
