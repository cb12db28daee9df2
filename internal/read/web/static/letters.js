// Dead letters: their groups, the letters themselves, and retry and discard.
import { abandoned, json, latest } from './api.js';
import { button, counted, facts, fill, h, loading, mark, number, options, prose, refill, text } from './dom.js';
import { panel, section } from './panel.js';
import { notice, problem } from './problem.js';
import { changed, current, fresh, go, link } from './route.js';
import { exact, shown } from './time.js';

const states = [['', 'Waiting or retrying'], ['landed', 'Landed'], ['duplicate', 'Duplicate'], ['discarded', 'Discarded'], ['erased', 'Erased']];
/** @type {Record<string, Tone | undefined>} */
const tones = { waiting: 'warn', landed: 'good' };

/** @param {Api.LetterCount[]} counts */
export const sum = (counts) => counts.reduce((n, { count }) => n + count, 0);
/** @param {Api.DeadLetter} letter */
const place = (letter) => text(`${letter.topic}/${letter.partition}/${letter.offset}`);
/** @param {string} state */
const stateMark = (state) => mark(tones[state] ?? 'plain', state);
/** @param {string[]} [warnings] */
const warned = (warnings = []) => warnings.map((warning) => notice('warn', 'This list may be incomplete', h('p', null, text(warning))));

/**
 * Returns the address of another selection, at its first page.
 * @param {Changes} changes
 */
const selecting = (changes) => changed(current(), { letter: null, cursor: null, groupCursor: null, ...changes });

/**
 * @param {string} parameter The one that holds the list's cursor in the address.
 * @param {string} label
 * @param {string | null} next
 */
export function pager(parameter, label, next) {
  const later = current().has(parameter);
  /** @type {(name: string, cursor: string | null) => HTMLElement} */
  const to = (name, cursor) => link(changed(current(), { [parameter]: cursor, letter: null }), name, { class: `button ${name.toLowerCase()}` });
  return (later || next) && h('nav', { class: 'pager row', 'aria-label': label }, later && to('First', null), next && to('Next', next));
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
 * Waits until the instances have worked off the retries, and reports whether they did. It asks for the status, which is
 * cheap and is not recorded, and gives up when half a minute brings no progress.
 * @param {() => boolean} wanted
 */
async function retriesEnded(wanted) {
  for (let left = -1, idle = 0; idle < 30; idle++) {
    await new Promise((resolve) => setTimeout(resolve, 1000));
    if (!wanted()) return false;
    /** @type {Api.Status} */
    const status = await json('status');
    const retrying = sum(status.deadLetters.filter((c) => c.state === 'retrying'));
    if (retrying === 0) return wanted();
    if (retrying !== left) [left, idle] = [retrying, 0];
  }
  return false;
}

/**
 * @param {boolean} admin
 * @param {() => void} alsoRefresh Brings the rest of the page up to date.
 * @returns {Page & { refresh(): void }}
 */
export function deadLetters(admin, alsoRefresh) {
  /** @type {string | undefined} The address that the lists were fetched for. */
  let listed;
  const nextGroups = latest(), nextLetters = latest(), nextWait = latest();
  const heading = h('h2', { tabindex: -1 }, 'Dead letters'), outcome = h('div', { id: 'outcome' });
  const groups = h('div', { id: 'groups' });
  const list = h('div', { id: 'letters' }, admin ? loading() : h('p', { class: 'blank' }, 'Only an admin can read, retry or discard dead letters.'));
  const state = h('select', { id: 'state', 'aria-label': 'State', onchange: () => go(selecting({ state: state.value || null })) }, options(states));
  const side = panel({ title: 'Dead letter', parameter: 'letter', path: 'dead-letters', draw: drawLetter, fallback: heading });
  const card = h('section', { class: 'card results' }, h('div', { class: 'head' }, heading, admin && state), outcome, groups, list);
  const everything = () => link(selecting({ reason: null, group: null }), 'Show all dead letters', { id: 'all-letters' });

  /**
   * @template T
   * @param {HTMLElement} into
   * @param {string} path
   * @param {Changes} own The parameters that the two lists do not share.
   * @param {() => AbortSignal} next
   * @param {(answer: T) => Child} draw
   */
  async function load(into, path, own, next, draw) {
    const params = changed('', { state: current().get('state'), reason: current().get('reason'), ...own });
    into.setAttribute('aria-busy', 'true');
    try {
      refill(into, heading, draw(await json(path, params, { signal: next() })));
    } catch (error) {
      if (abandoned(error)) return;
      refill(into, heading, problem(error, { retry: refresh }), ['group', 'cursor', 'groupCursor'].some((name) => current().has(name))
        && h('p', { class: 'head' }, everything()));
    }
    into.removeAttribute('aria-busy');
  }

  function loadLists() {
    if (!admin) return;
    nextWait();
    const group = current().get('group');
    groups.hidden = group !== null;
    if (!groups.hidden) load(groups, 'dead-letters/groups', { cursor: current().get('groupCursor'), limit: 20 }, nextGroups, drawGroups);
    load(list, 'dead-letters', { group, cursor: current().get('cursor'), limit: 50 }, nextLetters, drawList);
  }

  function refresh() {
    alsoRefresh();
    loadLists();
  }

  /**
   * @param {'retry' | 'discard'} verb
   * @param {Changes} which The filter that selects the dead letters.
   * @param {string} [what] Their description, for the question before a discard.
   */
  async function act(verb, which, what) {
    if (verb === 'discard' && !await confirmed(card, `Discard ${what}?`)) return;
    try {
      fill(outcome, notice('plain', verb === 'retry' ? 'Queueing…' : 'Discarding…'));
      /** @type {Api.Changed} */
      const { count } = await json(`dead-letters/${verb}`, changed('', which), { method: 'POST' });
      const these = counted(count, 'dead letter');
      const done = verb === 'retry' ? `Queued ${these} for another try.` : `Discarded ${these}.`;
      // Letters that are refused again may be in another group, so the result is shown among all groups.
      if (which.group && current().has('group')) go(selecting({ group: null }), { reload: true });
      else refresh();
      fill(outcome, notice('good', done));
      outcome.scrollIntoView({ block: 'nearest' });
      const signal = nextWait();
      if (verb === 'retry' && await retriesEnded(() => !signal.aborted && card.isConnected)) {
        refresh();
        fill(outcome, notice('good', done, h('p', null, 'Any of these that were refused again are listed below.')));
      }
    } catch (error) {
      if (!abandoned(error)) fill(outcome, problem(error));
    }
  }

  /** @param {Api.LetterGroup} group */
  function drawGroup({ id: group, reason, value, message, service, topic, decoded, count, waiting, retrying, lastRefusedAt }) {
    const size = counted(count, 'letter');
    return h('li', null,
      current().has('group') ? h('span', { class: 'size' }, size) : link(selecting({ group }), size, { class: 'size', title: 'Show these letters' }),
      h('div', { class: 'what' },
        h('p', null, h('strong', null, text(reason)), value && [' ', h('code', { class: 'refused' }, text(value))],
          service ? [' from ', h('strong', null, text(service))] : [decoded ? ' with no service, on ' : ' not decoded, on ', text(topic ?? '')]),
        h('p', { class: 'quiet' }, `Newest, at ${shown(lastRefusedAt)}: `, text(message))),
      h('div', { class: 'marks' }, retrying > 0 && mark('plain', `${number(retrying)} retrying`),
        waiting + retrying > 0 && button('Retry group', () => act('retry', { group }), { class: 'retry-group' }),
        waiting > 0 && button('Discard group', () => act('discard', { group }, `the ${counted(waiting, 'waiting letter')} of this group`), { class: 'discard-group' })));
  }

  /** @param {Api.LetterGroupList} answer */
  function drawGroups({ groups: page, totalGroups, nextCursor, warnings }) {
    return totalGroups > 0 && [
      h('div', { class: 'head' }, h('h3', null, 'By cause and service'), h('p', { class: 'quiet' }, counted(totalGroups, 'group'), ', largest first')),
      warned(warnings), h('ol', { class: 'events groups' }, page.map(drawGroup)), pager('groupCursor', 'Pages of groups', nextCursor),
    ];
  }

  /** @param {Api.DeadLetterList} answer */
  function drawList({ deadLetters: page, counts, group, nextCursor, warnings }) {
    const reason = current().get('reason'), waiting = sum(counts.filter((c) => c.state === 'waiting'));
    const all = reason ? { reason } : { all: true }, narrowed = (reason !== null || current().has('group')) && everything();
    if (counts.length === 0) return [warned(warnings), h('div', { class: 'blank' }, h('strong', null, 'No dead letters here'), narrowed)];
    return [
      group && h('ol', { class: 'events groups' }, drawGroup(group)),
      h('div', { class: 'head each' },
        h('div', { class: 'title' }, h('h3', null, 'Newest first'),
          h('p', { class: 'quiet' }, counted(sum(counts), 'dead letter'), reason && [' with the reason ', text(reason)], group && ' in this group', '. ', narrowed)),
        waiting > 0 && !group && h('div', { class: 'row' },
          button('Retry all waiting', () => act('retry', all), { id: 'retry-all' }),
          button('Discard all waiting', () => act('discard', all, `all that are waiting (${number(waiting)} at the last refresh)`), { id: 'discard-all' }))),
      h('ol', { class: 'events letters' }, page.map(drawRow)), pager('cursor', 'Pages of dead letters', nextCursor),
    ];
  }

  /** @param {Api.DeadLetter} letter */
  function drawRow(letter) {
    const { recordId } = letter;
    return h('li', null,
      link(changed(current(), { letter: recordId }), shown(letter.refusedAt), { id: `letter-${recordId}`, class: 'when', title: 'Show the record' }),
      h('div', { class: 'what' }, h('p', null, text(letter.message)),
        h('p', { class: 'quiet' }, link(selecting({ reason: letter.reason, group: null }), text(letter.reason)), ' · ', place(letter))),
      h('div', { class: 'marks' }, stateMark(letter.state),
        ['waiting', 'discarded'].includes(letter.state) && button('Retry', () => act('retry', { recordId }), { class: 'retry' }),
        letter.state === 'waiting' && button('Discard', () => act('discard', { recordId }, 'this dead letter'), { class: 'discard' })));
  }

  return {
    element: [card, side.element],
    refresh,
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
