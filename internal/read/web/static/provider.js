// Signs in at the identity provider, by the authorization code flow with PKCE. The server makes the secrets and redeems
// the code. This tab keeps them meanwhile, and accepts only the answer to its own request.
import { Failure, ownRoute } from './api.js';
import { everSignedOut, token } from './session.js';

const pendingKey = 'auditsink.signIn';
// It is present from a sign-in at the provider until the next sign-out, and holds the provider's page for signing out.
const providerKey = 'auditsink.provider';

/** The redirect URI. It is the address that the browser sees, which a proxy may have changed. */
const viewer = () => new URL('.', location.href).href;

/** @param {AbortSignal} signal */
export async function hasProvider(signal) {
  return /** @type {{ provider: boolean }} */ (await ownRoute('sign-in', signal)).provider;
}

/**
 * Leaves for the provider. After a sign-out it has the provider ask who is there, or one click would bring the last reader back.
 * @param {AbortSignal} signal
 * @param {boolean} [again] Ask that in any case.
 */
export async function goToProvider(signal, again) {
  again ||= everSignedOut() && localStorage.getItem(providerKey) === null;
  /** @type {{ url: string }} */
  const { url, ...pending } = await ownRoute('sign-in/start', signal, { viewer: viewer(), again: String(again) });
  // The search stays here, so the provider does not learn it, and no answer can choose where the tab goes next.
  sessionStorage.setItem(pendingKey, JSON.stringify({ ...pending, search: location.search }));
  location.assign(url);
}

/**
 * If the address holds the provider's answer, puts the search back in its place, and returns a function that finishes
 * the sign-in. An answer that this tab did not ask for gives 'unasked', and none of its text is shown.
 */
export function takeAnswer() {
  const answer = new URLSearchParams(location.search);
  if (!answer.has('code') && !answer.has('error')) return null;
  /** @type {{ state: string, verifier: string, search: string, signOutUrl?: string } | null} */
  const pending = JSON.parse(sessionStorage.getItem(pendingKey) ?? 'null');
  sessionStorage.removeItem(pendingKey);
  const address = new URL(viewer());
  address.search = pending?.search ?? '';
  history.replaceState(null, '', address);
  if (!pending || answer.get('state') !== pending.state) return 'unasked';

  return async (/** @type {AbortSignal} */ signal) => {
    if (answer.has('error')) {
      throw new Failure(401, { error: [answer.get('error'), answer.get('error_description')].filter(Boolean).join(': ') });
    }
    /** @type {{ token: string }} */
    const given = await ownRoute('sign-in/finish', signal,
      { viewer: viewer(), code: answer.get('code') ?? '', iss: answer.get('iss') ?? '', verifier: pending.verifier });
    token.set(given.token);
    localStorage.setItem(providerKey, pending.signOutUrl ?? '');
  };
}

/** Notes a sign-out, and returns the address of the page that ends the provider's own session, if there is one. */
export function leaveProvider() {
  const url = localStorage.getItem(providerKey);
  localStorage.removeItem(providerKey);
  return url || null;
}
