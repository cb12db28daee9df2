// The page for lag and dead letters.
import { abandoned, json, latest, may } from './api.js';
import { button, fill, h, loading, number, prose, refill, text } from './dom.js';
import { deadLetters, sum } from './letters.js';
import { problem } from './problem.js';
import { shown, zone } from './time.js';

/** @type {(id: string, label: string, value: string, ...more: Child[]) => HTMLElement} */
const tile = (id, label, value, ...more) =>
  h('section', { id, class: 'card tile' }, h('h2', null, label), h('p', { class: 'figure' }, value), more);

/**
 * @param {string[]} columns
 * @param {Child[][]} rows
 */
function table(columns, rows) {
  return h('table', null, h('thead', null, h('tr', null, columns.map((name) => h('th', { scope: 'col' }, name)))),
    h('tbody', null, rows.map((cells) => h('tr', null, cells.map((cell) => h('td', null, cell))))));
}

/**
 * @param {Api.Status} status
 * @param {Api.Reader} reader
 */
function tiles({ lag, lagUnavailable, partitions, deadLetters: counts }, { scope }) {
  return [
    tile('lag', 'Lag', lag === null ? 'Unknown' : number(lag),
      h('p', { class: 'quiet' }, lag === null ? prose(lagUnavailable ?? '') : 'Records in Kafka that are not through yet.'),
      partitions.length > 0 && h('details', null, h('summary', null, 'By partition'),
        table(['Topic', 'Partition', 'Lag'], partitions.map((p) => [text(p.topic), p.partition, number(p.lag)])))),
    // The status does not count dead letters for a reader with a scope.
    !scope && tile('open-letters', 'Open dead letters', number(sum(counts)),
      h('p', { class: 'quiet' }, 'Records that were refused, and are kept whole.'),
      counts.length > 0 && table(['Reason', 'State', 'Count'], counts.map((c) => [text(c.reason), c.state, number(c.count)]))),
  ];
}

/**
 * @param {Api.Reader} reader
 * @returns {Page}
 */
export function ingestionPage(reader) {
  const next = latest();
  const heading = h('h1', { tabindex: -1 }, 'Ingestion'), taken = h('span', { class: 'quiet', role: 'status' });
  const summary = h('div', { id: 'summary', class: 'tiles' }, loading());
  const letters = deadLetters(may(reader, 'admin'), loadStatus);

  async function loadStatus() {
    summary.setAttribute('aria-busy', 'true');
    fill(taken);
    try {
      refill(summary, heading, tiles(await json('status', '', { signal: next() }), reader));
      fill(taken, `As of ${shown(new Date().toISOString())} (${zone()})`);
    } catch (error) {
      if (abandoned(error)) return;
      refill(summary, heading, problem(error, { retry: letters.refresh }));
    }
    summary.removeAttribute('aria-busy');
  }

  return {
    element: [h('div', { class: 'head' }, h('div', { class: 'title' }, heading, taken), button('Refresh', letters.refresh, { id: 'refresh' })),
      summary, letters.element],
    show: letters.show,
  };
}
