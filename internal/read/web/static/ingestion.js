// The page for lag and dead letters.
import { abandoned, json, latest, may } from './api.js';
import { button, counted, facts, fill, h, loading, mark, number, options, prose, refill, text } from './dom.js';
import { panel, section } from './panel.js';
import { notice, problem } from './problem.js';
import { changed, current, fresh, go, link } from './route.js';
import { exact, shown, zone } from './time.js';

const states = [['', 'Waiting or retrying'], ['landed', 'Landed'], ['duplicate', 'Duplicate'], ['discarded', 'Discarded'], ['erased', 'Erased']];
/** @type {Record<string, Tone | undefined>} */
const tones = { waiting: 'warn', landed: 'good' };

/** @param {Api.LetterCount[]} counts */
const sum = (counts) => counts.reduce((n, { count }) => n + count, 0);
/** @param {Api.DeadLetter} letter */
const place = (letter) => text(`${letter.topic}/${letter.partition}/${letter.offset}`);
/** @param {string} state */
const stateMark = (state) => mark(tones[state] ?? 'plain', state);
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

/** @param {Api.Status} status */
function tiles({ lag, lagUnavailable, partitions, deadLetters }) {
  return [
    tile('lag', 'Lag', lag === null ? 'Unknown' : number(lag),
      h('p', { class: 'quiet' }, lag === null ? prose(lagUnavailable ?? '') : 'Records in Kafka that are not through yet.'),
      partitions.length > 0 && h('details', null, h('summary', null, 'By partition'),
        table(['Topic', 'Partition', 'Lag'], partitions.map((p) => [text(p.topic), p.partition, number(p.lag)])))),
    tile('open-letters', 'Open dead letters', number(sum(deadLetters)),
      h('p', { class: 'quiet' }, 'Records that were refused, and are kept whole.'),
      deadLetters.length > 0 && table(['Reason', 'State', 'Count'], deadLetters.map((c) => [text(c.reason), c.state, number(c.count)]))),
  ];
}

/** @param {Api.DeadLetter} letter */
function drawLetter(letter) {
  const value = letter.value ? JSON.stringify(letter.value, null, 2) : letter.valueText ?? letter.valueBase64;
  return [
    h('p', { class: 'sentence' }, text(letter.message)),
    facts([
      ['Reason', text(letter.reason)], ['State', stateMark(letter.state)], ['Refused', exact(letter.refusedAt)],
      ['Retries', letter.retries], ['Kafka record', place(letter)], ['Key', letter.key && text(letter.key)],
      ['Event', letter.eventId && link(fresh({ eventId: letter.eventId }), letter.eventId)],
      ['Not decoded', letter.undecodable && prose(letter.undecodable)],
    ]),
    letter.headers && letter.headers.length > 0 && section('Headers', facts(letter.headers.map((header) => [text(header.key), text(header.value)]))),
    value && section(letter.valueBase64 ? 'Value, in Base64' : 'Value', h('pre', null, prose(value))),
  ];
}

/**
 * Asks in a dialog whether to discard. Keep comes first, so that it has the focus.
 * @param {HTMLElement} parent
 * @param {string} question
 * @returns {Promise<boolean>}
 */
function confirmed(parent, question) {
  return new Promise((resolve) => {
    const dialog = h('dialog', { class: 'card confirm', 'aria-label': question }, h('h2', null, question),
      h('p', null, 'The bytes are kept, and each can still be retried. This is recorded under your name.'),
      h('div', { class: 'row' }, button('Keep', () => dialog.close()), button('Discard', () => dialog.close('yes'), { id: 'confirm', class: 'primary' })));
    dialog.addEventListener('close', () => {
      dialog.remove();
      resolve(dialog.returnValue === 'yes');
    });
    parent.appendChild(dialog).showModal();
  });
}

/**
 * @param {Api.Reader} reader
 * @returns {Page}
 */
export function ingestionPage(reader) {
  /** @type {string | undefined} The address that the list was fetched for. */
  let listed;
  const admin = may(reader, 'admin'), nextStatus = latest(), nextLetters = latest();
  const heading = h('h1', { tabindex: -1 }, 'Ingestion'), subheading = h('h2', { tabindex: -1 }, 'Dead letters');
  const taken = h('span', { class: 'quiet', role: 'status' });
  const summary = h('div', { id: 'summary', class: 'tiles' }, loading());
  const outcome = h('div', { id: 'outcome' });
  const list = h('div', { id: 'letters' }, admin ? loading() : h('p', { class: 'blank' }, 'Only an admin can read, retry or discard dead letters.'));
  const state = h('select', { id: 'state', 'aria-label': 'State', onchange: () => go(changed(current(), { state: state.value || null })) }, options(states));
  const side = panel({ title: 'Dead letter', parameter: 'letter', path: 'dead-letters', draw: drawLetter, fallback: subheading });
  const card = h('section', { class: 'card results' }, h('div', { class: 'head' }, subheading, admin && state), outcome, list);

  /**
   * @template T
   * @param {HTMLElement} into
   * @param {string} path
   * @param {URLSearchParams | string} params
   * @param {AbortSignal} signal
   * @param {(answer: T) => Child} draw
   */
  async function load(into, path, params, signal, draw) {
    const fallback = into === list ? subheading : heading;
    into.setAttribute('aria-busy', 'true');
    try {
      refill(into, fallback, draw(await json(path, params, { signal })));
    } catch (error) {
      if (abandoned(error)) return;
      refill(into, fallback, problem(error, { retry: refresh }));
    }
    into.removeAttribute('aria-busy');
  }

  function refresh() {
    fill(taken);
    load(summary, 'status', '', nextStatus(), (/** @type {Api.Status} */ status) => {
      fill(taken, `As of ${shown(new Date().toISOString())} (${zone()})`);
      return tiles(status);
    });
    const filter = changed('', { state: current().get('state'), reason: current().get('reason') });
    if (admin) load(list, 'dead-letters', filter, nextLetters(), drawList);
  }

  /**
   * @param {'retry' | 'discard'} verb
   * @param {Changes} which The filter that selects the dead letters.
   * @param {string} [what] Their description, for the question before a discard.
   */
  async function act(verb, which, what) {
    if (verb === 'discard' && !await confirmed(card, `Discard ${what}?`)) return;
    try {
      /** @type {Api.Changed} */
      const { count } = await json(`dead-letters/${verb}`, changed('', which), { method: 'POST' });
      const these = counted(count, 'dead letter');
      fill(outcome, notice('good', verb === 'retry' ? `Queued ${these} for another try. Refresh to see the result.` : `Discarded ${these}.`));
      refresh();
    } catch (error) {
      if (!abandoned(error)) fill(outcome, problem(error));
    }
  }

  /** @param {Api.DeadLetterList} list */
  function drawList({ deadLetters, counts }) {
    const reason = current().get('reason'), waiting = sum(counts.filter((c) => c.state === 'waiting'));
    const all = reason ? { reason } : { all: true };
    const everyReason = reason && link(changed(current(), { reason: null, letter: null }), 'Show every reason');
    if (deadLetters.length === 0) return h('div', { class: 'blank' }, h('strong', null, 'No dead letters here'), everyReason);
    return [
      h('div', { class: 'head' },
        h('p', { class: 'quiet' }, sum(counts) > deadLetters.length && `The newest ${deadLetters.length} of `, counted(sum(counts), 'dead letter'),
          reason && [' with the reason ', text(reason)], '. ', everyReason),
        waiting > 0 && h('div', { class: 'row' },
          button('Retry all waiting', () => act('retry', all), { id: 'retry-all' }),
          button('Discard all waiting', () => act('discard', all, `all that are waiting (${number(waiting)} at the last refresh)`), { id: 'discard-all' }))),
      h('ol', { class: 'events letters' }, deadLetters.map(drawRow)),
    ];
  }

  /** @param {Api.DeadLetter} letter */
  function drawRow(letter) {
    const { recordId } = letter;
    return h('li', null,
      link(changed(current(), { letter: recordId }), shown(letter.refusedAt), { id: `letter-${recordId}`, class: 'when', title: 'Show the record' }),
      h('div', { class: 'what' }, h('p', null, text(letter.message)),
        h('p', { class: 'quiet' }, link(changed(current(), { reason: letter.reason, letter: null }), text(letter.reason)), ' · ', place(letter))),
      h('div', { class: 'marks' }, stateMark(letter.state),
        ['waiting', 'discarded'].includes(letter.state) && button('Retry', () => act('retry', { recordId }), { class: 'retry' }),
        letter.state === 'waiting' && button('Discard', () => act('discard', { recordId }, 'this dead letter'), { class: 'discard' })));
  }

  return {
    element: [h('div', { class: 'head' }, h('div', { class: 'title' }, heading, taken), button('Refresh', refresh, { id: 'refresh' })),
      summary, card, side.element],
    show(params, reload) {
      const wanted = String(changed(params, { letter: null }));
      if (reload || wanted !== listed) {
        listed = wanted;
        state.value = params.get('state') ?? '';
        fill(outcome);
        refresh();
      }
      side.show(params.get('letter'));
    },
  };
}
