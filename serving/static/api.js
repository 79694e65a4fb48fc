// Requests to the service. Paths are relative, so the page also works under a proxy's prefix.

const NPY = "application/x-npy";

export const token = {
  get: () => sessionStorage.getItem("token"),
  set: (value) => sessionStorage.setItem("token", value),
};

/** A failed request, in words. `status` is 0 when there was no answer. */
export class ServiceError extends Error {
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** GET `path`, or POST `body` to it and ask for .npy. */
export async function request(path, body, signal) {
  const headers = token.get() ? { Authorization: `Bearer ${token.get()}` } : {};
  const post = body && {
    method: "POST",
    body: JSON.stringify(body),
    headers: { ...headers, Accept: NPY, "Content-Type": "application/json" },
  };
  const response = await fetch(path, { headers, signal, ...post }).catch((error) => {
    throw signal?.aborted ? error : new ServiceError("The service does not answer. Is it still running?", 0);
  });
  if (response.ok) return response;
  const answer = await response.json().catch(() => null);
  throw new ServiceError(answer?.error?.message ?? `The service answered ${response.status}.`, response.status);
}

/** The flat values of an array that the service computes, with their assessment. */
export async function array(path, body, signal) {
  const response = await request(path, body, signal);
  const bytes = await response.arrayBuffer();
  const field = (name) => JSON.parse(response.headers.get(name));
  return {
    values: new Float32Array(bytes, 10 + new DataView(bytes).getUint16(8, true)), // after a version 1 .npy header
    assessment: {
      extrapolated: field("X-Extrapolated"),
      expectedError: field("X-Expected-Error"),
      warnings: field("X-Warnings"),
    },
  };
}
