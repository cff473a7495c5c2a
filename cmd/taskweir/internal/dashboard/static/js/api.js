// Requests to the HTTP API. Ids travel in the body, where no browser takes ".." for a step up.

import { parseKeepingValues } from "./json.js";

const TIMEOUT = 15_000;

// The keys of these answers are users' names, and none of them holds users' values.
const PLAIN = new Set(["stats", "limits", "get_limits", "workers"]);

// An ApiError has a code of the API, or "unreachable" or "unauthorized".
export class ApiError extends Error {
  constructor(code, message) {
    super(message);
    this.code = code;
  }

  // Whether the system is at fault, and not the request.
  get outage() {
    return ["unavailable", "unreachable", "unauthorized"].includes(this.code);
  }
}

// call takes the request as an object, or as JSON text.
export async function call(operation, request = {}) {
  let response, text;
  try {
    // The page's own address may hold a password, which fetch refuses.
    response = await fetch(new URL(`v1/${operation}`, location.origin + location.pathname), {
      method: "POST",
      headers: { "Content-Type": "application/json" },
      body: typeof request === "string" ? request : JSON.stringify(request),
      signal: AbortSignal.timeout(TIMEOUT),
    });
    text = await response.text();
  } catch {
    throw new ApiError("unreachable", `${location.host} does not answer`);
  }
  if (response.status === 401) throw new ApiError("unauthorized", "the token is missing or wrong");
  if (!response.headers.get("Content-Type")?.startsWith("application/json")) {
    throw new ApiError("unreachable", `${location.host} answers with the status ${response.status}`);
  }
  if (!response.ok) {
    const { error } = JSON.parse(text);
    throw new ApiError(error?.code ?? "unreachable", error?.message ?? `status ${response.status}`);
  }
  return PLAIN.has(operation) ? JSON.parse(text) : parseKeepingValues(text);
}

// collect follows an operation's cursors and joins one field of the pages, until it has enough.
export async function collect(operation, field, request = {}, enough = Infinity) {
  const items = [];
  let cursor;
  do {
    const page = await call(operation, { ...request, cursor });
    items.push(...page[field]);
    cursor = page.cursor;
  } while (cursor && items.length < enough);
  return { items, more: Boolean(cursor) };
}
