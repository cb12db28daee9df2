// Calls the API with the token of this tab.

const key = 'auditsink.token';

export const token = {
  get: () => sessionStorage.getItem(key),
  set: (value) => sessionStorage.setItem(key, value),
  forget: () => sessionStorage.removeItem(key),
};

// Failure is a request that did not succeed. Its status is 0 if no whole answer came.
export class Failure extends Error {
  constructor(status, body = {}, retryAfter = null) {
    super(body.error ?? '');
    Object.assign(this, { status, parameter: body.parameter, requestId: body.requestId, retryAfter });
  }
}

let session = new AbortController();

// abandonAll ends every request that is under way.
export function abandonAll() {
  session.abort();
  session = new AbortController();
}

// latest returns a source of signals, of which each aborts the one before.
// A slow answer then cannot overwrite that to a newer question.
export function latest() {
  let controller;
  return () => {
    controller?.abort();
    controller = new AbortController();
    return AbortSignal.any([controller.signal, session.signal]);
  };
}

export const abandoned = (error) => error.name === 'AbortError';

export async function request(path, params = '', { signal = session.signal, method = 'GET' } = {}) {
  // fetch would throw on such a header, as if the server were gone.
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
  const body = await response.json().catch(() => null) ?? {}; // a proxy's page is no JSON
  signal.throwIfAborted();
  if (response.status === 401) throw refused(body);
  throw new Failure(response.status, body, response.headers.get('Retry-After'));
}

function refused(body) {
  dispatchEvent(new Event('refused'));
  return new Failure(401, body);
}

export async function json(path, params, { signal = session.signal, method } = {}) {
  const response = await request(path, params, { signal, method });
  const body = await response.json().catch(() => null);
  signal.throwIfAborted();
  if (body === null) throw new Failure(0);
  return body;
}

const roles = ['viewer', 'auditor', 'admin'];

// may only decides which controls to show. The server checks each request.
export const may = (reader, role) => roles.indexOf(reader.role) >= roles.indexOf(role);
