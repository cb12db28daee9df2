// Keeps this tab's token, lends it to a new tab, and ends it in every tab at once.
//
// A token is only ever in sessionStorage, and passes between tabs in memory. localStorage, which outlasts the browser,
// has only a mark that changes with each sign-out. A token from before the current mark is void, so a tab that was asleep,
// closed or on another site at the time is signed out too.

const key = 'auditsink.token', markKey = 'auditsink.signedOut';

const mark = () => localStorage.getItem(markKey) ?? '';

export const token = {
  get() {
    if ((sessionStorage.getItem(markKey) ?? '') !== mark()) token.forget();
    return sessionStorage.getItem(key);
  },
  /** @param {string} value */
  set(value) {
    sessionStorage.setItem(key, value);
    sessionStorage.setItem(markKey, mark());
  },
  forget() {
    sessionStorage.removeItem(key);
    sessionStorage.removeItem(markKey);
  },
};

export const everSignedOut = () => mark() !== '';

export function signOutEverywhere() {
  token.forget();
  localStorage.setItem(markKey, String(Math.random()));
}

addEventListener('storage', (change) => {
  if (sessionStorage.getItem(key) !== null && token.get() === null && change.storageArea === localStorage) {
    dispatchEvent(new Event('signedout'));
  }
});

// Only pages of the same origin can hear this channel.
const tabs = new BroadcastChannel('auditsink');

/** When this tab was last used. Tabs may hold different tokens, and a new one takes that of the tab that opened it. */
let usedAt = 0;
for (const type of ['pointerdown', 'keydown']) addEventListener(type, () => { usedAt = Date.now(); }, { capture: true });

/** @typedef {{ token: string, mark: string, usedAt: number }} Offer */

/**
 * The question that this tab has asked. A tab that has not asked takes no token, or it would run an earlier reader's
 * search under the name of whoever signs in next.
 * @type {{ id: number, until: number, offers: Offer[] } | undefined}
 */
let question;

/** Asks the other tabs for a token. If one comes, the window gets the event `borrowed`. */
export function borrow() {
  question = { id: Math.random(), until: Date.now() + 10_000, offers: [] };
  tabs.postMessage({ ask: question.id });
}

tabs.onmessage = (/** @type {MessageEvent} */ { data }) => {
  if ('ask' in data) {
    if (token.get() !== null) tabs.postMessage({ answer: data.ask, token: token.get(), mark: mark(), usedAt });
  } else if (question && data.answer === question.id && Date.now() < question.until && question.offers.push(data) === 1) {
    setTimeout(takeOffer, 100); // the other tabs may yet answer
  }
};

function takeOffer() {
  const [best] = (question?.offers ?? []).filter((offer) => offer.mark === mark()).sort((a, b) => b.usedAt - a.usedAt);
  question = undefined;
  if (!best || token.get() !== null) return;
  token.set(best.token);
  dispatchEvent(new Event('borrowed'));
}
