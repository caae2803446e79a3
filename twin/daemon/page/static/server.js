// Reading from the daemon.

const PATIENCE_MS = 20_000;

/** Paths are relative, for a proxy's prefix; and fetch refuses an address that holds a token. */
export async function get(path, signal = AbortSignal.timeout(PATIENCE_MS)) {
  const response = await fetch(new URL(path, location.origin + location.pathname), { signal });
  if (response.ok) return response.json();
  const { error } = await response.json().catch(() => ({}));
  throw new Error(error ?? `The daemon answered with status ${response.status}.`);
}

export const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));
