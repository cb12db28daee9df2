// Signs the reader in, and shows the page that the address names.
import { alertsPage } from './alerts.js';
import { abandonAll, abandoned, asFailure, json, latest } from './api.js';
import { button, fill, h, loading, mark, shorten, text } from './dom.js';
import { eventsPage } from './events.js';
import { ingestionPage } from './ingestion.js';
import { notice, problem } from './problem.js';
import { goToProvider, hasProvider, leaveProvider, takeAnswer } from './provider.js';
import { reportsPage } from './reports.js';
import { current, fresh, link } from './route.js';
import { borrow, signOutEverywhere, token } from './session.js';

// Without a default period, each visit would begin by counting the whole log.
const home = { period: '7d' };

const pages = {
  events: { title: 'Events', make: eventsPage, address: home },
  alerts: { title: 'Alerts', make: alertsPage, address: { page: 'alerts' } },
  reports: { title: 'Reports', make: reportsPage, address: { page: 'reports' } },
  ingestion: { title: 'Ingestion', make: ingestionPage, address: { page: 'ingestion' } },
};

const brand = () => h('span', { class: 'brand' }, h('img', { src: 'icon.svg', alt: '', width: 22, height: 22 }), 'auditsink');

/**
 * Draws the page for the current address. It is null while nobody is signed in.
 * @type {((reload: boolean) => void) | null}
 */
let render = null;

/** When the reader's token expires, in milliseconds. */
let expiry = Infinity;

const nextStep = latest();

/** Moves a token from the address into storage, before anything else can see or copy it. */
function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  if (given === null) return false;
  history.replaceState(null, '', location.pathname + location.search);
  token.set(given);
  return true;
}

/**
 * Replaces the signed-in pages with other content, such as the sign-in form. The signal that it returns is aborted
 * when that content is replaced in turn.
 * @param {...Child} content
 */
function leave(...content) {
  abandonAll();
  render = null;
  document.title = 'auditsink';
  fill(document.body, h('main', { class: 'gate' }, brand(), content));
  return nextStep();
}

/**
 * Forgets this tab's token, and shows the ways to sign in.
 * @param {Child} [why]
 * @param {boolean} [again] Have the provider ask who is there, even if it knows.
 */
async function askToSignIn(why, again) {
  token.forget();
  expiry = Infinity;
  const asking = leave(loading());
  const provider = await hasProvider(asking).catch(() => false); // a token can be pasted all the same
  if (asking.aborted) return;

  const input = h('input', { id: 'token', type: 'password', required: true, autocomplete: 'off' });
  /** @param {SubmitEvent} submit */
  const onsubmit = (submit) => {
    submit.preventDefault();
    token.set(input.value.trim());
    start();
  };
  const redirect = provider && button('Use single sign-on', () => goToProvider(signal, again).catch(signInFailed), { id: 'provider', class: 'primary' });
  const signal = leave(h('form', { class: 'card', onsubmit },
    h('h1', null, 'Sign in'),
    why,
    redirect,
    h('div', { class: 'field' }, h('label', { for: 'token' }, provider ? 'Or paste an access token' : 'Access token'), input),
    h('button', { class: !provider && 'primary' }, provider ? 'Use this token' : 'Sign in'),
    h('p', { class: 'quiet' }, 'An administrator makes one with ', h('code', null, 'auditsink token create'),
      '. What you read is recorded under your name, or the token’s.')));
  (redirect || input).focus();
}

/** @param {unknown} error */
function signInFailed(error) {
  if (abandoned(error)) return;
  const failure = asFailure(error);
  askToSignIn(failure?.message ? notice('bad', 'Signing in failed',
    h('p', null, text(shorten(failure.message, 600))),
    failure.requestId && h('p', { class: 'quiet' }, 'Request ', text(failure.requestId))) : problem(error));
}

function signOut() {
  signOutEverywhere();
  const url = leaveProvider();
  askToSignIn(notice('plain', 'You are signed out, in every tab',
    url && h('p', null, h('a', { href: url, id: 'provider-sign-out' }, 'Sign out at your identity provider too'))));
}

/** @param {ReturnType<typeof takeAnswer>} [answer] */
async function start(answer) {
  const signal = leave(loading());
  if (typeof answer === 'function') {
    try {
      await answer(signal);
    } catch (error) {
      return signInFailed(error);
    }
  }
  if (token.get() === null) {
    if (answer === 'unasked') return askToSignIn(notice('bad', 'Signing in failed', h('p', null, 'This tab did not ask for that answer. Sign in again.')));
    borrow();
    setTimeout(() => signal.aborted || askToSignIn(), 300); // a later answer still counts
    return;
  }
  try {
    /** @type {Api.Reader} */
    const reader = await json('me');
    enter(reader, await json('catalog'));
    expiry = reader.expiresAt ? Date.parse(reader.expiresAt) : Infinity;
    watchExpiry();
  } catch (error) {
    if (abandoned(error) || asFailure(error)?.status === 401) return;
    const failure = asFailure(error);
    // Every role may make these requests, so a refusal means that the reader can read nothing.
    leave(failure?.status === 403
      ? notice('bad', 'You have no access', h('p', null, text(failure.message)), h('p', null, 'Ask an administrator. The server’s log says why.'))
      : problem(error, { retry: () => start() }),
    button('Sign in as someone else', () => askToSignIn(null, true)));
    document.querySelector('button')?.focus();
  }
}

let expiryTimer = 0;

/** Takes the events off the screen when the token expires. The server is asked, since this machine's clock may be wrong. */
function watchExpiry() {
  clearTimeout(expiryTimer);
  if (expiry === Infinity) return;
  const left = expiry - Date.now();
  expiryTimer = setTimeout(async () => {
    if (render && Date.now() >= expiry) await json('me').catch(() => null); // a refusal signs the tab out
    watchExpiry();
  }, left > 0 ? Math.min(left + 500, 60_000) : 30_000);
}

/**
 * @param {Api.Reader} reader
 * @param {Api.Catalog} catalog
 */
function enter(reader, catalog) {
  const nav = h('nav', { 'aria-label': 'Pages' });
  const main = h('main');
  fill(document.body,
    button('Skip to the results', () => main.querySelector('h1')?.focus(), { class: 'skip' }),
    h('header', { class: 'top' }, brand(), nav,
      h('div', { class: 'reader' }, text(reader.name), mark('plain', reader.role),
        button('Sign out', signOut, { id: 'sign-out' }))),
    main);

  /** @type {keyof typeof pages | undefined} */
  let name;
  /** @type {Page} */
  let page;
  render = (reload) => {
    if (location.search === '') history.replaceState(null, '', `?${fresh(home)}`);
    const wanted = /** @type {(keyof typeof pages)[]} */ (Object.keys(pages)).find((key) => key === current().get('page')) ?? 'events';
    const turned = wanted !== name, first = !page;
    fill(nav, Object.entries(pages).map(([key, { title, address }]) =>
      link(fresh(address), title, { id: `to-${key}`, 'aria-current': key === wanted && 'page' })));
    if (turned) {
      abandonAll();
      name = wanted;
      page = pages[name].make(reader, catalog);
      document.title = `${pages[name].title} · auditsink`;
      fill(main, page.element);
      if (!first) main.querySelector('h1')?.focus({ preventScroll: true });
    }
    page.show(current(), reload);
  };
  render(false);
}

addEventListener('route', ({ detail }) => render?.(detail.reload));
addEventListener('popstate', () => takeToken() ? start() : render?.(false));
addEventListener('refused', () => askToSignIn(Date.now() >= expiry
  ? notice('bad', 'Your sign-in has expired', h('p', null, 'Sign in again to return to this search.'))
  : notice('bad', 'The token was not accepted', h('p', null, 'It may be mistyped, expired or revoked.'))));
addEventListener('borrowed', () => start());
addEventListener('signedout', () => askToSignIn(notice('plain', 'You signed out in another tab')));
// The Back button can restore a cached page from before a sign-out, so the token is checked again.
addEventListener('pageshow', ({ persisted }) => persisted && start());

takeToken();
start(takeAnswer());
