// The most frequent values of some fields, beside the results.
import { expressionOf, withExpression } from './address.js';
import { abandoned, asFailure, json, latest } from './api.js';
import { button, fill, h, number, options, refill, shorten, text } from './dom.js';
import { narrowed } from './expression.js';
import { changed, current, link } from './route.js';

const labels = new Map([['action', 'Action'], ['outcome', 'Outcome'], ['sourceId', 'Actor'], ['service', 'Service'], ['targetId', 'Entity']]);
const openAtFirst = 4, few = 5, many = 25;

/**
 * Each list is a recorded read of its own, so only those that are open are fetched.
 * @param {Api.Catalog} catalog
 * @param {() => string[]} countable Returns the fields that can be added.
 */
export function topValues(catalog, countable) {
  /** @type {URLSearchParams | null} The search whose results are on show. */
  let query = null;
  const next = latest();
  let signal = next();
  const facets = [...labels.keys()].map((field, i) => facet(field, i < openAtFirst));
  const lists = h('div', null, facets.map((each) => each.element));
  const another = h('select', { id: 'top-field', 'aria-label': 'List the top values of another field', onchange: add });
  // In a narrow window the lists stand above the results, and so start closed.
  const element = h('details', { id: 'top', open: matchMedia('(width >= 60rem)').matches, hidden: true, ontoggle: loadAll },
    h('summary', null, 'Top values'), lists, another);

  function add() {
    const added = facet(another.value, true);
    facets.push(added);
    lists.append(added.element);
    offerFields();
    added.element.querySelector('summary')?.focus();
  }

  function offerFields() {
    const unused = countable().filter((name) => !facets.some(({ field }) => field === name));
    fill(another, options([['', 'Another field…'], ...unused.map((name) => [name, shorten(name, 40)])]));
  }

  /** Fetches one list at a time, as the API has few connections to the database and the next search needs one. */
  async function loadAll() {
    const mine = signal;
    for (const load of facets.map((each) => each.claim())) {
      if (!mine.aborted) await load?.();
    }
  }

  /**
   * @param {string} field
   * @param {boolean} open
   */
  function facet(field, open) {
    /** @type {AbortSignal | null} The signal of the last search that has claimed the list. */
    let claimedBy = null;
    /** @type {Api.Top | null} */
    let kept = null;
    const body = h('div'), summary = h('summary', null, text(labels.get(field) ?? field));
    const details = h('details', { class: 'facet', 'data-field': field, open, ontoggle: () => claim()?.() }, summary, body);

    /** Returns the function that loads the list, unless the list is closed or some other call has claimed it. */
    function claim() {
      if (!query || !element.open || !details.open || claimedBy === signal) return null;
      claimedBy = signal;
      if (kept) return draw(kept, few);
      body.setAttribute('aria-busy', 'true');
      return load;
    }

    async function load() {
      body.setAttribute('aria-busy', 'true');
      try {
        /** @type {Api.Top} */
        const top = await json('top', changed(query ?? '', { by: field, limit: many }), { signal });
        kept = top;
        draw(top, few);
      } catch (error) {
        if (abandoned(error)) return;
        refill(body, summary, h('p', { class: 'quiet' }, asFailure(error)?.status === 504 ? 'Counting took too long. ' : 'These could not be counted. ',
          button('Try again', load, { class: 'link' })));
      }
      body.removeAttribute('aria-busy');
    }

    /**
     * @param {Api.Top} top
     * @param {number} most
     */
    function draw(top, most) {
      const listed = top.values.slice(0, most);
      const rest = [top.distinct > listed.length && `${number(top.distinct)} values`, top.missing > 0 && `${number(top.missing)} with none`,
        top.encrypted > 0 && `${number(top.encrypted)} encrypted`].filter(Boolean);
      refill(body, summary, h('ol', null, listed.map(({ value, count }) => row(value, count, top.total))),
        h('p', { class: 'rest quiet' }, h('span', null, rest.join(', ')), top.values.length > most && button('More', () => draw(top, many), { class: 'link' })));
    }

    /**
     * @param {string} value
     * @param {number} count
     * @param {number} total
     */
    function row(value, count, total) {
      /** @param {boolean} exclude */
      const search = (exclude) => changed(current(),
        { ...withExpression(narrowed(expressionOf(current(), catalog), field, value, exclude)), cursor: null, event: null });
      const name = shorten(value, 80);
      const item = h('li', null,
        link(search(false), [value === '' ? h('em', null, 'empty') : text(name), h('span', { class: 'quiet' }, number(count))],
          { class: 'include', title: `Only ${name}` }),
        link(search(true), '−', { class: 'exclude', title: `Exclude ${name}`, 'aria-label': `Exclude ${name}` }));
      item.style.setProperty('--share', `${100 * count / total}%`);
      return item;
    }

    /**
     * The old values stay on show until the new ones come, but their links would lead back to the old address.
     * @param {boolean} keep
     */
    function outdate(keep) {
      if (!keep) kept = null;
      if (body.contains(document.activeElement)) summary.focus({ preventScroll: true });
      for (const stale of body.querySelectorAll('button')) stale.disabled = true;
      for (const stale of body.querySelectorAll('a')) stale.replaceWith(h('span', { class: stale.className }, [...stale.childNodes]));
    }

    return { field, element: details, claim, outdate };
  }

  return {
    element,
    /**
     * Gives up what is under way, as a new search has started.
     * @param {boolean} keep Whether it has the same events, as when the reader turns a page.
     */
    wait(keep) {
      query = null;
      signal = next();
      for (const each of facets) each.outdate(keep);
    },
    /** @param {URLSearchParams | null} searched Null hides the lists. */
    show(searched) {
      query = searched;
      element.hidden = !query;
      for (const body of element.querySelectorAll('[aria-busy]')) body.removeAttribute('aria-busy');
      offerFields();
      loadAll();
    },
  };
}
