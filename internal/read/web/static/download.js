// Exports and proofs. A file is handed to the browser only once it is known to be whole.
import { abandoned, latest, request } from './api.js';
import { button, counted, fill, h, number, refill } from './dom.js';
import { dropdown } from './dropdown.js';
import { notice, problem, withCommands } from './problem.js';
import { changed } from './route.js';

/**
 * A proxy may make a broken connection look properly closed, so an export counts as complete only if its last line ends
 * like this.
 * @type {Record<string, RegExp>}
 */
const endings = { csv: /,"none"\r\n$/, jsonl: /"remaining":"none"}\n$/ };

// The last line of a bundle.
const bundleEnding = /\n{"end":.*}\n$/;

const columns = `eventTime eventId sentence sourceType sourceId action targetType targetId outcome resultCode message service category
  severity traceId spanId sourceMetaAttributes targetMetaAttributes detail extra origin redacted escaped originalEventId kafkaTopic
  kafkaPartition kafkaOffset ingestedAt voided`.split(/\s+/);

/**
 * Reads the body of a response, and returns null if it breaks off.
 * @param {Response} response
 * @param {AbortSignal} signal
 * @param {(bytes: number) => void} progress
 */
async function receive(response, signal, progress) {
  let bytes = 0;
  const meter = new TransformStream({
    transform(chunk, onward) {
      bytes += chunk.length;
      progress(bytes);
      onward.enqueue(chunk);
    },
  });
  const blob = await new Response(response.body?.pipeThrough(meter)).blob().catch(() => null);
  signal.throwIfAborted();
  return blob;
}

/**
 * @param {Blob} blob
 * @param {string} name
 */
function save(blob, name) {
  const href = URL.createObjectURL(new Blob([blob], { type: 'application/octet-stream' }));
  h('a', { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000); // the browser reads the file some time after the click
}

/** @param {number} bytes */
const size = (bytes) => `${number(Math.ceil(bytes / 1000))} kB`;

/**
 * Returns a function that runs one download at a time, and reports on it in status. When a download ends, the focus
 * returns to the button that started it.
 * @param {HTMLElement} status
 * @param {string} [conflict] What a 409 means, if not that there is no proof.
 */
export function downloader(status, conflict) {
  const next = latest();
  /** @param {{ path: string, params?: URLSearchParams, name: string, ending: RegExp, from: HTMLElement }} download */
  return async ({ path, params, name, ending, from }) => {
    const signal = next(), received = h('span', { 'aria-hidden': 'true' });
    /** @param {Child} result */
    const end = (result) => refill(status, from, result);
    const cancel = () => {
      next();
      end(notice('plain', 'Cancelled. Nothing was saved.'));
    };
    fill(status, notice('plain', 'Downloading… ', received, button('Cancel', cancel)));
    try {
      const response = await request(path, params, { signal }), late = Number(response.headers.get('X-Unsealed-Events'));
      const dropped = response.headers.get('X-Dropped');
      const blob = await receive(response, signal, (bytes) => fill(received, size(bytes)));
      const whole = blob !== null && ending.test(await blob.slice(-64).text());
      signal.throwIfAborted();
      if (!whole) return end(notice('bad', 'The download broke off', h('p', null, 'Nothing was saved. Try again, or ask for less.')));
      save(blob, name);
      end(notice('good', `Downloaded ${name} (${size(blob.size)})`,
        ending === bundleEnding && h('p', null, 'Anyone with the public key can check it: ', h('code', null, `auditsink verify --key KEY.pub --bundle ${name}`)),
        late > 0 && h('p', null, `It lacks ${counted(late, 'event')} that arrived after you asked.`),
        dropped !== null && withCommands(dropped)));
    } catch (error) {
      if (!abandoned(error)) end(problem(error, { conflict }));
    }
  };
}

/**
 * Makes the buttons that download a whole search: as an export, or as evidence.
 * @param {() => URLSearchParams} query
 */
export function exportControls(query) {
  const status = h('div', { id: 'export-status' }), download = downloader(status);
  const now = () => new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const boxes = columns.map((name) => h('input', { type: 'checkbox', value: name, checked: true, onchange: allow }));
  const more = h('input', { id: 'more-columns', placeholder: 'detail.amount, IP_ADDRESS', spellcheck: 'false', oninput: allow });
  const chosen = () => [...boxes.filter((box) => box.checked).map((box) => box.value), ...more.value.split(',').map((name) => name.trim()).filter(Boolean)];
  /** @param {boolean} checked */
  const tickAll = (checked) => () => {
    for (const box of boxes) box.checked = checked;
    allow();
  };
  const formats = [['csv', 'Export CSV'], ['jsonl', 'Export JSON Lines']].map(([format, label]) => button(label, () => {
    // With no choice made, the server gives every column, also one that this list lacks.
    const params = changed(query(), { format, columns: String(chosen()) === String(columns) ? null : chosen().join(',') });
    menu.close();
    download({ path: 'export', params, name: `audit-events-${now()}.${format}`, ending: endings[format], from: menu.toggle });
  }, { id: `export-${format}` }));
  const menu = dropdown('export', 'Export', [
    h('div', { class: 'row' }, formats),
    h('div', { class: 'row' }, h('strong', null, 'Columns'),
      button('All', tickAll(true), { class: 'link' }), button('None', tickAll(false), { id: 'no-columns', class: 'link' })),
    h('div', { class: 'columns' }, boxes.map((box) => h('label', { class: 'switch' }, box, box.value))),
    h('div', { class: 'field' }, h('label', { for: more.id }, 'Keys of detail and attributes, as columns of their own'), more),
  ]);
  /** @returns {Promise<void>} */
  const onclick = () => download({
    path: 'evidence', params: changed(query(), { order: null }), name: `evidence-${now()}.jsonl`, ending: bundleEnding, from: evidence,
  });
  const evidence = button('Download evidence', onclick, { id: 'evidence', title: 'All events of this search, with the proofs that they are in the ledger' });

  function allow() {
    for (const format of formats) format.disabled = chosen().length === 0;
  }

  /** @param {boolean} possible */
  const offer = (possible) => { menu.toggle.disabled = evidence.disabled = !possible; };
  offer(false);
  return { buttons: [menu.element, evidence], status, offer };
}

/** @param {string} eventId */
export function proofControls(eventId) {
  const status = h('div'), download = downloader(status);
  /** @returns {Promise<void>} */
  const onclick = () => download({ path: `events/${eventId}/proof`, name: `proof-${eventId}.jsonl`, ending: bundleEnding, from: start });
  const start = button('Download proof', onclick, { id: 'proof' });
  return [start, status];
}
