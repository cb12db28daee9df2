// Calls the API with the token of this tab.

const key = 'auditsink.token';

export const token = {
  get: () => sessionStorage.getItem(key),
  /** @param {string} value */
  set: (value) => sessionStorage.setItem(key, value),
  forget: () => sessionStorage.removeItem(key),
};

/** A request that did not succeed. Its status is 0 if no complete response arrived. */
export class Failure extends Error {
  /**
   * @param {number} status
   * @param {Api.ErrorBody} [body]
   * @param {string | null} [retryAfter]
   */
  constructor(status, body = {}, retryAfter = null) {
    super(body.error ?? '');
    this.status = status;
    this.parameter = body.parameter;
    this.requestId = body.requestId;
    this.retryAfter = retryAfter;
  }
}

let session = new AbortController();

/** Aborts every request that is under way. */
export function abandonAll() {
  session.abort();
  session = new AbortController();
}

/**
 * Returns a function that makes abort signals. Each new signal aborts the previous one, so a slow response cannot
 * overwrite the response to a newer request.
 */
export function latest() {
  /** @type {AbortController | undefined} */
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return AbortSignal.any([controller.signal, session.signal]);
  };
}

/** @param {unknown} error */
export const abandoned = (error) => error instanceof Error && error.name === 'AbortError';

/**
 * Returns the error if it is a failed request, and otherwise undefined.
 * @param {unknown} error
 */
export const asFailure = (error) => error instanceof Failure ? error : undefined;

/**
 * @param {string} path
 * @param {URLSearchParams | string} [params]
 * @param {{ signal?: AbortSignal, method?: string }} [options]
 */
export async function request(path, params = '', { signal = session.signal, method = 'GET' } = {}) {
  // fetch throws on a header with other characters, which would look like a network failure.
  if (!/^[!-~]+$/.test(token.get() ?? '')) throw refused({});
  let response;
  try {
    response = await fetch(`api/v1/${path}${String(params) && '?'}${params}`, {
      method, signal, cache: 'no-store', headers: { Authorization: `Bearer ${token.get()}` },
    });
  } catch {
    signal.throwIfAborted();
    throw new Failure(0);
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => null) ?? {}; // a proxy's error page is not JSON
  signal.throwIfAborted();
  if (response.status === 401) throw refused(body);
  throw new Failure(response.status, body, response.headers.get('Retry-After'));
}

/**
 * Tells the page that the token was refused, and returns the error to throw.
 * @param {Api.ErrorBody} body
 */
function refused(body) {
  dispatchEvent(new Event('refused'));
  return new Failure(401, body);
}

/**
 * Returns the parsed response. The caller declares its type.
 * @template T
 * @param {string} path
 * @param {URLSearchParams | string} [params]
 * @param {{ signal?: AbortSignal, method?: string }} [options]
 * @returns {Promise<T>}
 */
export async function json(path, params, { signal = session.signal, method } = {}) {
  const response = await request(path, params, { signal, method });
  const body = await response.json().catch(() => null);
  signal.throwIfAborted();
  if (body === null) throw new Failure(0);
  return body;
}

const roles = ['viewer', 'auditor', 'admin'];

/**
 * Reports whether the reader has at least this role. It only decides which controls to show: the server checks each
 * request.
 * @param {Api.Reader} reader
 * @param {Api.Role} role
 */
export const may = (reader, role) => roles.indexOf(reader.role) >= roles.indexOf(role);
