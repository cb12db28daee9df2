// The main page: a search, its histogram, its top values, and a page of its events.
import { expressionOf, queryOf } from './address.js';
import { abandoned, asFailure, json, latest, may } from './api.js';
import { eventPanel } from './detail.js';
import { button, capitalised, counted, fill, h, loading, mark, options, prose, refill, shorten, text } from './dom.js';
import { exportControls } from './download.js';
import { required } from './expression.js';
import { labelOf, searchForm } from './filters.js';
import { histogram } from './histogram.js';
import { ledgerState } from './ledger.js';
import { feedEnd, follow } from './live.js';
import { notice, problem, withCommands } from './problem.js';
import { changed, current, go, link } from './route.js';
import { markedAt } from './searchbox.js';
import { marks, named, sentence } from './sentence.js';
import { suggester } from './suggest.js';
import { localZone, shown, zone } from './time.js';
import { timelineOffer } from './timeline.js';
import { topValues } from './top.js';

const pageSize = 50;
// While the page follows the feed, it keeps so many rows, and asks for the ledger's state after so many milliseconds.
const liveRows = 300, ledgerAge = 30_000;

/** @param {string} expression */
function title(expression) {
  /** @param {string} name */
  const only = (name) => required(expression).find(({ field, negated }) => field === name && !negated)?.value ?? '';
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
    h('p', null, 'A word or a value must match whole. End it with * to match its start.'),
    (query.has('from') || query.has('to')) && link(wider, 'Search all time', { id: 'widen', class: 'button' }));
}

/** @param {string[]} warnings */
const unknownWords = (warnings) => h('div', { id: 'warnings' }, notice('warn', 'Check the search',
  warnings.map((warning) => h('p', null, text(capitalised(warning))))));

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
  let wasLive = false;
  const nextList = latest(), nextCounts = latest();
  /** @param {Changes} changes */
  const change = (changes) => go(changed(current(), { ...changes, cursor: null }));

  const suggestions = suggester(catalog), filters = searchForm(reader, catalog, suggestions);
  const top = topValues(catalog, suggestions.countable), timelines = timelineOffer(catalog), ledger = ledgerState();
  const chart = histogram((from, to) => {
    // The outer bars may reach beyond the period, which must not grow.
    const start = query.get('from') ?? from, end = query.get('to') ?? to;
    if (Date.parse(start) > Date.parse(from)) from = start;
    if (Date.parse(end) < Date.parse(to)) to = end;
    change({ from, to, period: null, live: null });
  });
  const heading = h('h1', { tabindex: -1 });
  const panel = eventPanel(reader, heading);
  const total = h('span', { id: 'total', class: 'quiet', role: 'status' });
  const order = h('select', { id: 'order', 'aria-label': 'Order', onchange: () => change({ order: order.value || null, live: null }) },
    options([['', 'Newest first'], ['asc', 'Oldest first']]));
  const zones = h('select', { id: 'zone', 'aria-label': 'Time zone', onchange: () => change({ tz: zones.value === 'UTC' ? 'UTC' : null }) },
    options([...new Set([localZone, 'UTC'])].map((name) => [name, `Times in ${name}`])));
  const live = button('Live', () => change(current().has('live') ? { live: null } : { live: 'on', order: null, to: null }),
    { id: 'live', title: 'Show events as they arrive' });
  const following = h('div', { id: 'following' });
  const exporter = may(reader, 'auditor') ? exportControls(() => changed(query, { order: current().get('order') })) : null;
  const incomplete = h('div', { id: 'dropped' });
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
      fill(total, counted(counts.total, 'event'), current().has('live') && ' at the search');
      if (focused && chart.element.hidden) heading.focus();
    } catch (error) {
      if (abandoned(error)) return;
      countedFor = null;
      chart.show(null);
      fill(total);
      fill(uncounted, h('p', { class: 'quiet' }, 'The events could not be counted.'), problem(error, { retry: count }));
    }
  }

  /**
   * Puts events above the list as they arrive, until the next search.
   * @param {Api.Feed} start
   * @param {Api.Event[]} listed
   * @param {AbortSignal} signal
   */
  async function keepUp(start, listed, signal) {
    let arrived = 0, said = '', asked = Date.now();
    /** @type {Parameters<typeof follow>[0]['report']} */
    const report = (events, state) => {
      arrived += events.length;
      if (events.length > 0) {
        if (!list.querySelector('.events')) refill(list, heading, list.querySelector('#warnings'), h('ol', { class: 'events' }));
        const rows = /** @type {HTMLElement} */ (list.querySelector('.events'));
        rows.prepend(...events.slice(-liveRows).reverse().map((event) => Object.assign(row(event), { className: 'new' })));
        for (const old of [...rows.children].slice(liveRows)) {
          if (old.contains(document.activeElement)) heading.focus({ preventScroll: true });
          old.remove();
        }
        exporter?.offer(true);
      }
      const news = `${counted(arrived, 'new event')} since the search, the last to arrive first.${arrived > liveRows ? ` The list keeps ${liveRows}.` : ''}`;
      const label = { live: 'Live', behind: 'Catching up', retrying: 'Reconnecting' }[state];
      if (said !== label + news) fill(following, h('p', { class: 'row quiet' }, mark(state === 'live' ? 'good' : 'warn', label), news));
      said = label + news;
      if (Date.now() - asked < ledgerAge) return;
      asked = Date.now();
      ledger.refresh();
    };
    await follow({ query, start, listed, signal, report }).catch(stopped);
  }

  /** @param {unknown} error */
  function stopped(error) {
    if (!abandoned(error)) fill(following, notice('bad', 'Live has stopped', h('p', null, text(asFailure(error)?.message ?? '')), button('Start again', again)));
  }

  const again = () => go(current(), { state: history.state, reload: true });

  /**
   * @param {URLSearchParams} params
   * @param {boolean} same Whether the last search had the same events, in another order or on another page.
   */
  async function search(params, same) {
    const signal = nextList(), isLive = params.has('live');
    list.setAttribute('aria-busy', 'true');
    refill(following, live);
    top.wait(same);
    /** @type {ReturnType<typeof asFailure>} */
    let failure;
    try {
      const start = isLive && await feedEnd(query, signal).catch(stopped);
      const paging = isLive ? {} : { order: params.get('order'), cursor: params.get('cursor') };
      /** @type {Api.EventPage} */
      const { events, nextCursor, warnings, dropped } = await json('events', changed(query, { ...paging, limit: pageSize }), { signal });
      fill(incomplete, dropped && notice('warn', 'Older events are not shown or counted', withCommands(dropped.message)));
      refill(list, heading, warnings && unknownWords(warnings),
        events.length > 0 ? h('ol', { class: 'events' }, events.map(row)) : nothing(params, query),
        !isLive && pager(params, query, nextCursor));
      exporter?.offer(events.length > 0);
      // What stands around the results is asked for only now, so that it cannot hold them up.
      suggestions.learn(events);
      if (params.has('cursor')) timelines.clear();
      else timelines.show(expressionOf(params, catalog), query, events);
      top.show(events.length > 0 ? query : null);
      if (start) keepUp(start, events, signal);
    } catch (error) {
      if (abandoned(error)) return;
      failure = asFailure(error);
      const filter = labelOf(failure?.parameter), where = failure?.position && markedAt(query.get('q') ?? '', failure.position);
      refill(list, heading, problem(error, { filter, where, retry: again }),
        failure?.status === 400 && !filter && button('Start again', () => go(new URLSearchParams())));
      exporter?.offer(false);
      top.show(null);
      timelines.clear();
      fill(incomplete);
      fill(following);
    }
    list.removeAttribute('aria-busy');
    if (heading.getBoundingClientRect().top < 0) heading.scrollIntoView({ block: 'nearest' });
    if (failure) filters.blame(failure);
  }

  return {
    element: [filters.element, timelines.element, ledger.element,
      h('section', { class: 'card results' },
        h('div', { class: 'head' }, h('div', { class: 'title' }, heading, total), h('div', { class: 'row' }, zones, order, live, exporter?.buttons)),
        exporter?.status, incomplete, uncounted, chart.element,
        h('div', { class: 'split' }, top.element, h('div', null, following, list))),
      panel.element],
    // The server records each read as an audit event, so only what has changed is fetched again.
    show(params, reload) {
      const wanted = String(changed(params, { event: null }));
      if (reload || wanted !== listed) {
        const before = query;
        listed = wanted;
        query = queryOf(params);
        filters.show(params);
        suggestions.searched(query);
        fill(heading, title(expressionOf(params, catalog)));
        live.setAttribute('aria-pressed', String(params.has('live')));
        order.value = params.get('order') === 'asc' && !params.has('live') ? 'asc' : '';
        zones.value = zone();
        // Following starts and ends with new counts, since it does not keep them up.
        const same = !reload && !wasLive && !params.has('live') && String(before) === String(query);
        wasLive = params.has('live');
        search(params, same);
        if (!same || String(changed(query, { timeZone: zone() })) !== String(countedFor)) count();
        ledger.refresh();
      }
      panel.show(params.get('event'));
    },
  };
}
