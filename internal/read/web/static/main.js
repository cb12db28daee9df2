// Signs the reader in, and shows the page that the address names.
import { abandonAll, abandoned, asFailure, json, token } from './api.js';
import { button, fill, h, loading, mark, text } from './dom.js';
import { eventsPage } from './events.js';
import { ingestionPage } from './ingestion.js';
import { notice, problem } from './problem.js';
import { current, fresh, link } from './route.js';

// Without a default period, each visit would begin by counting the whole log.
const home = { period: '7d' };

const pages = {
  events: { title: 'Events', make: eventsPage, address: home },
  ingestion: { title: 'Ingestion', make: ingestionPage, address: { page: 'ingestion' } },
};

const brand = () => h('span', { class: 'brand' }, h('img', { src: 'icon.svg', alt: '', width: 22, height: 22 }), 'auditsink');

/**
 * Draws the page for the current address. It is null while nobody is signed in.
 * @type {((reload: boolean) => void) | null}
 */
let render = null;

/** Moves a token from the address into storage, before anything else can see or copy it. */
function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  if (given === null) return false;
  history.replaceState(null, '', location.pathname + location.search);
  token.set(given);
  return true;
}

/**
 * Replaces the signed-in pages with other content, such as the sign-in form.
 * @param {...Child} content
 */
function leave(...content) {
  abandonAll();
  render = null;
  document.title = 'auditsink';
  fill(document.body, h('main', { class: 'gate' }, brand(), content));
}

/** @param {Child} [why] */
function signOut(why) {
  token.forget();
  const input = h('input', { id: 'token', type: 'password', required: true, autocomplete: 'off' });
  /** @param {SubmitEvent} submit */
  const onsubmit = (submit) => {
    submit.preventDefault();
    token.set(input.value.trim());
    start();
  };
  leave(h('form', { class: 'card', onsubmit },
    h('h1', null, 'Sign in'),
    why,
    h('div', { class: 'field' }, h('label', { for: 'token' }, 'Access token'), input),
    h('button', { class: 'primary' }, 'Sign in'),
    h('p', { class: 'quiet' }, 'An administrator makes one with ', h('code', null, 'auditsink token create'),
      '. It stays in this tab. What you read is recorded under its name.')));
  input.focus();
}

async function start() {
  if (token.get() === null) return signOut();
  leave(loading());
  try {
    /** @type {Api.Reader} */
    const reader = await json('me');
    enter(reader, await json('catalog'));
  } catch (error) {
    if (abandoned(error) || asFailure(error)?.status === 401) return;
    leave(problem(error, { retry: start }), button('Use another token', () => signOut()));
    document.querySelector('button')?.focus();
  }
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
        button('Sign out', () => signOut(), { id: 'sign-out' }))),
    main);

  /** @type {keyof typeof pages | undefined} */
  let name;
  /** @type {Page} */
  let page;
  render = (reload) => {
    if (location.search === '') history.replaceState(null, '', `?${fresh(home)}`);
    const wanted = current().get('page') === 'ingestion' ? 'ingestion' : 'events';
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
addEventListener('refused', () => signOut(
  notice('bad', 'The token was not accepted', h('p', null, 'It may be mistyped, expired or revoked.'))));
// The Back button can restore a cached page from before a sign-out, so the token is checked again.
addEventListener('pageshow', ({ persisted }) => persisted && start());

takeToken();
start();
