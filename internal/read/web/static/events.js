// The main page: a search, its histogram, and a page of its events.
import { abandoned, asFailure, json, latest, may } from './api.js';
import { eventPanel } from './detail.js';
import { button, counted, fill, h, loading, options, prose, refill, shorten, text } from './dom.js';
import { exportControls } from './download.js';
import { filterBar, labelOf, queryOf } from './filters.js';
import { histogram } from './histogram.js';
import { notice, problem } from './problem.js';
import { changed, current, go, link } from './route.js';
import { marks, named, sentence } from './sentence.js';
import { localZone, shown, zone } from './time.js';

const pageSize = 50;

/** @param {URLSearchParams} params */
function title(params) {
  /** @param {string} name */
  const only = (name) => params.getAll(name).length === 1 ? params.get(name) ?? '' : '';
  const [, type, id] = /^([^/]+)\/(.+)$/s.exec(only('entity')) ?? [];
  if (id) return ['Timeline of ', named(type, id)];
  if (only('sourceType') && only('sourceId')) return ['Activity of ', named(only('sourceType'), only('sourceId'))];
  return 'Events';
}

/** @param {Api.Event} event */
function row(event) {
  const open = link(changed(current(), { event: event.eventId }), h('time', { datetime: event.eventTime }, shown(event.eventTime)),
    { id: `event-${event.eventId}`, class: 'when', title: 'Show this event’s details', state: history.state });
  const notes = [
    event.service && text(shorten(event.service, 160)),
    event.resultCode && text(shorten(event.resultCode, 160)),
    event.message && prose(shorten(event.message, 160)),
  ].filter(Boolean);
  /**
   * A click on the row opens the event, unless it was on a link or selected some text.
   * @param {MouseEvent} click
   */
  const onclick = ({ target }) => /** @type {Element} */ (target).closest('a') || String(getSelection()) || open.click();
  return h('li', { onclick }, open,
    h('div', { class: 'what' }, sentence(event),
      notes.length > 0 && h('p', { class: 'quiet' }, notes.map((note, i) => [i > 0 && ' · ', note]))),
    marks(event));
}

/**
 * @param {URLSearchParams} params
 * @param {URLSearchParams} query
 */
function nothing(params, query) {
  const wider = changed(params, { period: 'all', from: null, to: null, cursor: null });
  return h('div', { class: 'blank' }, h('strong', null, 'No events match'),
    h('p', null, 'Ids and values must match exactly.'),
    (query.has('from') || query.has('to')) && link(wider, 'Search all time', { id: 'widen', class: 'button' }));
}

/** @param {string[]} warnings */
const unknownWords = (warnings) => h('div', { id: 'warnings' }, notice('warn', 'Check the filters',
  warnings.map((warning) => h('p', null, text(warning.charAt(0).toUpperCase() + warning.slice(1))))));

/**
 * The API has no cursor for going back, so each history entry keeps the cursors of the pages before it, as its trail.
 * @param {URLSearchParams} params
 * @param {URLSearchParams} query
 * @param {string | null} nextCursor
 */
function pager(params, query, nextCursor) {
  const trail = history.state?.trail ?? [], cursor = params.get('cursor');
  /**
   * A period such as "Last hour" moves with the clock, and a cursor is valid for one filter only, so paging fixes the
   * start time.
   * @param {string | null} to
   */
  const page = (to) => changed(params, { cursor: to, event: null, ...(query.has('from') && { period: null, from: query.get('from') }) });
  return (cursor || nextCursor) && h('nav', { class: 'pager row', 'aria-label': 'Pages of events' },
    cursor && link(page(null), 'First', { id: 'first', class: 'button' }),
    trail.length > 0 && link(page(trail.at(-1)), 'Previous', { id: 'previous', class: 'button', state: { trail: trail.slice(0, -1) } }),
    nextCursor && link(page(nextCursor), 'Next', { id: 'next', class: 'button', state: { trail: [...trail, cursor] } }));
}

/**
 * @param {Api.Reader} reader
 * @param {Api.Catalog} catalog
 * @returns {Page}
 */
export function eventsPage(reader, catalog) {
  let query = new URLSearchParams();
  /** @type {string | undefined} The address that the list was fetched for. */
  let listed;
  /** @type {URLSearchParams | null} The query that the histogram was fetched for. */
  let countedFor = null;
  const nextList = latest(), nextCounts = latest();
  /** @param {Changes} changes */
  const change = (changes) => go(changed(current(), { ...changes, cursor: null }));

  const filters = filterBar(catalog);
  const chart = histogram((from, to) => {
    // The outer bars may reach beyond the period, which must not grow.
    const start = query.get('from') ?? from, end = query.get('to') ?? to;
    if (Date.parse(start) > Date.parse(from)) from = start;
    if (Date.parse(end) < Date.parse(to)) to = end;
    change({ from, to, period: null });
  });
  const heading = h('h1', { tabindex: -1 });
  const panel = eventPanel(reader, heading);
  const total = h('span', { id: 'total', class: 'quiet', role: 'status' });
  const order = h('select', { id: 'order', 'aria-label': 'Order', onchange: () => change({ order: order.value || null }) },
    options([['', 'Newest first'], ['asc', 'Oldest first']]));
  const zones = h('select', { id: 'zone', 'aria-label': 'Time zone', onchange: () => change({ tz: zones.value === 'UTC' ? 'UTC' : null }) },
    options([...new Set([localZone, 'UTC'])].map((name) => [name, `Times in ${name}`])));
  const exporter = may(reader, 'auditor') ? exportControls(() => changed(query, { order: current().get('order') })) : null;
  const uncounted = h('div', { id: 'uncounted' });
  const list = h('div', { id: 'list' }, loading());

  async function count() {
    countedFor = changed(query, { timeZone: zone() });
    chart.wait();
    fill(total, 'Counting…');
    refill(uncounted, heading);
    try {
      /** @type {Api.Counts} */
      const counts = await json('counts', countedFor, { signal: nextCounts() });
      const focused = chart.element.contains(document.activeElement);
      chart.show(counts);
      fill(total, counted(counts.total, 'event'));
      if (focused && chart.element.hidden) heading.focus();
    } catch (error) {
      if (abandoned(error)) return;
      countedFor = null;
      chart.show(null);
      fill(total);
      fill(uncounted, h('p', { class: 'quiet' }, 'The events could not be counted.'), problem(error, { retry: count }));
    }
  }

  /** @param {URLSearchParams} params */
  async function search(params) {
    list.setAttribute('aria-busy', 'true');
    /** @type {ReturnType<typeof asFailure>} */
    let failure;
    try {
      const paging = { limit: pageSize, order: params.get('order'), cursor: params.get('cursor') };
      /** @type {Api.EventPage} */
      const { events, nextCursor, warnings } = await json('events', changed(query, paging), { signal: nextList() });
      refill(list, heading, warnings && unknownWords(warnings),
        events.length > 0 ? h('ol', { class: 'events' }, events.map(row)) : nothing(params, query),
        pager(params, query, nextCursor));
      exporter?.offer(events.length > 0);
    } catch (error) {
      if (abandoned(error)) return;
      failure = asFailure(error);
      const filter = labelOf(failure?.parameter);
      const retry = () => go(current(), { state: history.state, reload: true });
      refill(list, heading, problem(error, { filter, retry }),
        failure?.status === 400 && !filter && button('Start again', () => go(new URLSearchParams())));
      exporter?.offer(false);
    }
    list.removeAttribute('aria-busy');
    if (heading.getBoundingClientRect().top < 0) heading.scrollIntoView({ block: 'nearest' });
    if (failure) filters.blame(failure.parameter);
  }

  return {
    element: [filters.element,
      h('section', { class: 'card results' },
        h('div', { class: 'head' }, h('div', { class: 'title' }, heading, total), h('div', { class: 'row' }, zones, order, exporter?.buttons)),
        exporter?.status, uncounted, chart.element, list),
      panel.element],
    // The server records each read as an audit event, so only what has changed is fetched again.
    show(params, reload) {
      const wanted = String(changed(params, { event: null }));
      if (reload || wanted !== listed) {
        listed = wanted;
        query = queryOf(params);
        filters.show(params);
        fill(heading, title(params));
        order.value = params.get('order') === 'asc' ? 'asc' : '';
        zones.value = zone();
        search(params);
        if (reload || String(changed(query, { timeZone: zone() })) !== String(countedFor)) count();
      }
      panel.show(params.get('event'));
    },
  };
}
