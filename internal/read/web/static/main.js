// Signs the reader in, and shows the page that the address names.
import { abandonAll, abandoned, json, token } from './api.js';
import { button, fill, h, loading, mark, text } from './dom.js';
import { eventsPage } from './events.js';
import { ingestionPage } from './ingestion.js';
import { notice, problem } from './problem.js';
import { current, fresh, link } from './route.js';

// With no period, the first thing that anyone saw would be a count of the whole log.
const home = { period: '7d' };

const pages = {
  events: { title: 'Events', make: eventsPage, address: home },
  ingestion: { title: 'Ingestion', make: ingestionPage, address: { page: 'ingestion' } },
};

const brand = () => h('span', { class: 'brand' }, h('img', { src: 'icon.svg', alt: '', width: 22, height: 22 }), 'auditsink');

// render is set while someone is signed in.
let render = null;

// takeToken moves a token out of the address, before anything else can see or copy it.
function takeToken() {
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  if (given === null) return false;
  history.replaceState(null, '', location.pathname + location.search);
  token.set(given);
  return true;
}

function leave(...content) {
  abandonAll();
  render = null;
  document.title = 'auditsink';
  fill(document.body, h('main', { class: 'gate' }, brand(), content));
}

function signOut(why) {
  token.forget();
  const input = h('input', { id: 'token', type: 'password', required: true, autocomplete: 'off' });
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
    const reader = await json('me');
    enter(reader, await json('catalog'));
  } catch (error) {
    if (abandoned(error) || error.status === 401) return;
    leave(problem(error, { retry: start }), button('Use another token', () => signOut()));
    document.querySelector('button').focus();
  }
}

function enter(reader, catalog) {
  const nav = h('nav', { 'aria-label': 'Pages' });
  const main = h('main');
  fill(document.body,
    button('Skip to the results', () => main.querySelector('h1').focus(), { class: 'skip' }),
    h('header', { class: 'top' }, brand(), nav,
      h('div', { class: 'reader' }, text(reader.name), mark('plain', reader.role),
        button('Sign out', () => signOut(), { id: 'sign-out' }))),
    main);

  let name, page;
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
      if (!first) main.querySelector('h1').focus({ preventScroll: true });
    }
    page.show(current(), reload);
  };
  render(false);
}

addEventListener('route', ({ detail }) => render?.(detail.reload));
addEventListener('popstate', () => takeToken() ? start() : render?.(false));
addEventListener('refused', () => signOut(
  notice('bad', 'The token was not accepted', h('p', null, 'It may be mistyped, expired or revoked.'))));
// The Back button can revive a page from before a sign-out.
addEventListener('pageshow', ({ persisted }) => persisted && start());

takeToken();
start();
