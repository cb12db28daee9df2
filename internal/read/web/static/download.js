// Exports and proofs. A file is handed to the browser only once it is known to be whole.
import { abandoned, latest, request } from './api.js';
import { button, fill, h, number, refill } from './dom.js';
import { notice, problem } from './problem.js';
import { changed } from './route.js';

/**
 * A proxy may make a broken connection look properly closed, so an export counts as complete only if its last line ends
 * like this.
 * @type {Record<string, RegExp>}
 */
const endings = { csv: /,"none"\r\n$/, jsonl: /"remaining":"none"}\n$/ };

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
 */
function downloader(status) {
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
      const blob = await receive(await request(path, params, { signal }), signal, (bytes) => fill(received, size(bytes)));
      const whole = blob !== null && ending.test(await blob.slice(-64).text());
      signal.throwIfAborted();
      if (!whole) return end(notice('bad', 'The download broke off', h('p', null, 'Nothing was saved. Try again, or ask for less.')));
      save(blob, name);
      end(notice('good', `Downloaded ${name} (${size(blob.size)})`));
    } catch (error) {
      if (!abandoned(error)) end(problem(error));
    }
  };
}

/** @param {() => URLSearchParams} query */
export function exportControls(query) {
  const status = h('div', { id: 'export-status' }), download = downloader(status);
  const buttons = [['csv', 'Export CSV'], ['jsonl', 'Export JSON Lines']].map(([format, label]) => button(label, ({ target }) => {
    const name = `audit-events-${new Date().toISOString().replace(/[-:]|\.\d+/g, '')}.${format}`;
    download({ path: 'export', params: changed(query(), { format }), name, ending: endings[format], from: /** @type {HTMLElement} */ (target) });
  }, { id: `export-${format}`, disabled: true }));
  /** @param {boolean} possible */
  const offer = (possible) => buttons.forEach((b) => { b.disabled = !possible; });
  return { buttons, status, offer };
}

/** @param {string} eventId */
export function proofControls(eventId) {
  const status = h('div'), download = downloader(status);
  /** @returns {Promise<void>} */
  const onclick = () => download({ path: `events/${eventId}/proof`, name: `proof-${eventId}.jsonl`, ending: /}\n$/, from: start });
  const start = button('Download proof', onclick, { id: 'proof' });
  return [start, status];
}
