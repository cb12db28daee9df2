// Exports and proofs. A file is handed to the browser only once it is known to be whole.
import { abandoned, latest, request } from './api.js';
import { button, fill, h, number, refill } from './dom.js';
import { notice, problem } from './problem.js';
import { changed } from './route.js';

// How the last line of a whole export ends. A proxy may turn a broken
// connection into one that looks properly closed, so that alone proves nothing.
const endings = { csv: /,"none"\r\n$/, jsonl: /"remaining":"none"}\n$/ };

// receive returns null for a body that breaks off.
async function receive(response, signal, progress) {
  let bytes = 0;
  const meter = new TransformStream({
    transform(chunk, onward) {
      progress(bytes += chunk.length);
      onward.enqueue(chunk);
    },
  });
  const blob = await new Response(response.body.pipeThrough(meter)).blob().catch(() => null);
  signal.throwIfAborted();
  return blob;
}

function save(blob, name) {
  const href = URL.createObjectURL(new Blob([blob], { type: 'application/octet-stream' }));
  h('a', { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000); // the browser reads it in its own time
}

const size = (bytes) => `${number(Math.ceil(bytes / 1000))} kB`;

// downloader runs one download at a time, and reports on it in status.
function downloader(status) {
  const next = latest();
  return async ({ path, params, name, ending, from }) => {
    const signal = next(), received = h('span', { 'aria-hidden': 'true' });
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

export function exportControls(query) {
  const status = h('div', { id: 'export-status' }), download = downloader(status);
  const buttons = [['csv', 'Export CSV'], ['jsonl', 'Export JSON Lines']].map(([format, label]) => button(label, ({ target }) => {
    const name = `audit-events-${new Date().toISOString().replace(/[-:]|\.\d+/g, '')}.${format}`;
    download({ path: 'export', params: changed(query(), { format }), name, ending: endings[format], from: target });
  }, { id: `export-${format}`, disabled: true }));
  return { buttons, status, offer: (possible) => buttons.forEach((b) => { b.disabled = !possible; }) };
}

export function proofControls(eventId) {
  const status = h('div'), download = downloader(status);
  const onclick = ({ target }) => download({ path: `events/${eventId}/proof`, name: `proof-${eventId}.jsonl`, ending: /}\n$/, from: target });
  return [button('Download proof', onclick, { id: 'proof' }), status];
}
