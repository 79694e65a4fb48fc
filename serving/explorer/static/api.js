// Requests to the service. Paths are relative, so the page also works under a proxy's prefix.

const NPY = "application/x-npy";
export const UNRESOLVED = 422; // the status of the solver's refusal

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
};

/** A failed request, in words. `status` is 0 when there was no answer, and `reached` is the time that a solver got to. */
export class ServiceError extends Error {
  constructor(message, status, reached = null) {
    super(message);
    Object.assign(this, { status, reached });
  }
}

/** GET `path`, or POST `body` to it. */
export async function request(path, body, signal, accept = NPY) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const post = body && {
    method: "POST",
    body: JSON.stringify(body),
    headers: { ...headers, Accept: accept, "Content-Type": "application/json" },
  };
  const response = await fetch(path, { headers, signal, ...post }).catch((error) => {
    throw signal?.aborted ? error : new ServiceError("The service does not answer. Is it still running?", 0);
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => null);
  const message = answer?.error?.message ?? `The service answered ${response.status}.`;
  throw new ServiceError(message, response.status, JSON.parse(response.headers.get("X-Reached")));
}

export const json = async (path, body, signal) => (await request(path, body, signal, "application/json")).json();

/** The flat values of an array that the service computes, with their assessment. */
export async function array(path, body, signal) {
  const response = await request(path, body, signal);
  const bytes = await response.arrayBuffer();
  const start = 10 + new DataView(bytes).getUint16(8, true); // after a version 1 .npy header
  const [, size, shape] = new TextDecoder().decode(bytes.slice(10, start)).match(/'<f(\d)'.*\((.*)\)/);
  const count = (shape.match(/\d+/g) ?? []).reduce((a, b) => a * b, 1);
  const field = (name) => JSON.parse(response.headers.get(name));
  return {
    values: new (size === "4" ? Float32Array : Float64Array)(bytes, start, count),
    assessment: {
      extrapolated: field("X-Extrapolated"),
      expectedError: field("X-Expected-Error"),
      warnings: field("X-Warnings"),
      usable: field("X-Usable"),
      isSolved: field("X-Answered-By") === "solver",
    },
  };
}

/** A function that keeps its latest answer, and gives it again for the same first argument. */
export function remembering(fetcher) {
  let known = {};
  return async (body, ...others) => {
    const key = JSON.stringify(body);
    if (known.key !== key) known = { key, value: await fetcher(body, ...others) };
    return known.value;
  };
}
