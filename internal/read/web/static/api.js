// Calls the API with the token of this tab.
import { token } from './session.js';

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
    this.position = body.position;
    this.requestId = body.requestId;
    this.dropped = body.dropped;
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
 * @param {{ signal?: AbortSignal, method?: string, body?: object }} [options] The body is sent as JSON.
 */
export async function request(path, params = '', { signal = session.signal, method = 'GET', body } = {}) {
  try {
    // fetch throws on a header with other characters, which would look like a network failure.
    if (!/^[!-~]+$/.test(token.get() ?? '')) throw new Failure(401);
    const headers = { Authorization: `Bearer ${token.get()}`, ...body && { 'Content-Type': 'application/json' } };
    return await send(`api/v1/${path}${String(params) && '?'}${params}`, { method, signal, headers, body: JSON.stringify(body) });
  } catch (error) {
    if (asFailure(error)?.status === 401) dispatchEvent(new Event('refused'));
    throw error;
  }
}

/**
 * Returns a successful response, and throws a Failure for any other.
 * @param {string} url
 * @param {RequestInit & { signal: AbortSignal }} options
 */
async function send(url, options) {
  let response;
  try {
    response = await fetch(url, { ...options, cache: 'no-store' });
  } catch {
    options.signal.throwIfAborted();
    throw new Failure(0);
  }
  if (response.ok) return response;
  const body = await response.json().catch(() => null) ?? {}; // a proxy's error page is not JSON
  options.signal.throwIfAborted();
  throw new Failure(response.status, body, response.headers.get('Retry-After'));
}

/**
 * @param {Response} response
 * @param {AbortSignal} signal
 */
async function parsed(response, signal) {
  const body = await response.json().catch(() => null);
  signal.throwIfAborted();
  if (body === null) throw new Failure(0);
  return body;
}

/**
 * Calls one of the viewer's own routes, which take no token. With a form, it posts that.
 * @template T
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {Record<string, string>} [form]
 * @returns {Promise<T>}
 */
export async function ownRoute(path, signal, form) {
  return parsed(await send(path, { signal, method: form ? 'POST' : 'GET', body: form && new URLSearchParams(form) }), signal);
}

/**
 * Returns the parsed response. The caller declares its type.
 * @template T
 * @param {string} path
 * @param {URLSearchParams | string} [params]
 * @param {{ signal?: AbortSignal, method?: string, body?: object }} [options]
 * @returns {Promise<T>}
 */
export async function json(path, params, { signal = session.signal, method, body } = {}) {
  return parsed(await request(path, params, { signal, method, body }), signal);
}

const roles = ['viewer', 'auditor', 'admin'];

/**
 * Reports whether the reader has at least this role. It only decides which controls to show: the server checks each
 * request.
 * @param {Api.Reader} reader
 * @param {Api.Role} role
 */
export const may = (reader, role) => roles.indexOf(reader.role) >= roles.indexOf(role);
