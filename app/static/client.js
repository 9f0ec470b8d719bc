// Talks to the service that served this page.

const ACCEPT = "image/avif,image/webp,*/*";

export class Refusal extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

export async function post(route, query, file, token, signal) {
  // format=auto needs the Accept that an <img> would send. fetch's own names no format.
  const headers = { Accept: ACCEPT, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(`${route}?${query}`, { method: "POST", body: file, headers, signal });
  if (response.ok) return response;
  // A proxy's error page is not JSON.
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(problem.detail ?? `The server answered ${response.status}.`, response.status);
}

/** Returns the parameters of /resize, from the service's own description. */
export async function parameters() {
  const description = await (await fetch("openapi.json")).json();
  return description.paths["/resize"].post.parameters;
}

export function timings(response) {
  const header = response.headers.get("Server-Timing") ?? "";
  return [...header.matchAll(/(\w+);dur=([\d.]+)/g)].map(([, stage, ms]) => [stage, Number(ms)]);
}

const quote = (text) => `'${text.replaceAll("'", "'\\''")}'`;

/** Names the token's variable, not the token, as commands get pasted into chats. */
export function curlCommand(query, inputName, outputName, needsToken) {
  const url = new URL(`resize?${query}`, location.href).href;
  const authorization = needsToken ? ' -H "Authorization: Bearer $FOURTAP_TOKEN"' : "";
  const accept = query.get("format") === "auto" ? ` -H ${quote(`Accept: ${ACCEPT}`)}` : "";
  const body = `--data-binary ${quote(`@${inputName}`)}`;
  return `curl --fail-with-body${authorization}${accept} ${body} ${quote(url)} -o ${quote(outputName)}`;
}
