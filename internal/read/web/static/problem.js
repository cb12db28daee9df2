// Says what went wrong, and what to do about it.
import { Failure } from './api.js';
import { button, h, text } from './dom.js';

/**
 * @param {Failure} failure
 * @param {string} [filter]
 * @returns {[title: string, advice?: string]}
 */
function explain({ status, retryAfter }, filter) {
  switch (status) {
    case 0: return ['The server cannot be reached', 'Check your connection, and that auditsink is running.'];
    case 400: return [filter === 'Search' ? 'Check the search' : filter ? `Check the filter “${filter}”` : 'This address cannot be shown'];
    case 403: return ['Your role does not allow this', 'Ask an administrator for a token with a higher role.'];
    case 404: return ['Not found', 'The address may be mistyped, or retention may have removed it.'];
    case 409: return ['There is no proof to give'];
    case 429: return ['Too many requests', /^\d+$/.test(retryAfter ?? '') ? `Try again in ${retryAfter} s.` : 'Try again shortly.'];
    case 502:
    case 503: return ['The log is unavailable', 'Try again shortly.'];
    case 504: return ['That took too long', 'Choose a shorter period, or add a filter.'];
    default: return [`The server answered with status ${status}`];
  }
}

/**
 * Makes the notice for an error.
 * @param {unknown} error
 * @param {{ retry?: () => unknown, filter?: string, where?: Child, conflict?: string }} [options] A way to try again, the label of
 * the filter at fault, the place of the fault in it, and the title of a 409.
 */
export function problem(error, { retry, filter, where, conflict } = {}) {
  if (!(error instanceof Failure)) {
    console.error(error);
    return notice('bad', 'The viewer failed', h('p', null, text(error instanceof Error ? error.message : String(error))));
  }
  const [title, advice] = explain(error, filter);
  return notice('bad', error.status === 409 && conflict || title,
    error.message !== '' && h('p', null, text(error.message.replace(/^q: at /, 'At '))),
    where,
    error.dropped ? withCommands(error.dropped.message) : advice && h('p', null, advice),
    error.requestId && h('p', { class: 'quiet' }, 'Request ', text(error.requestId)),
    retry && ![400, 403, 404].includes(error.status) && button('Try again', retry));
}

/**
 * @param {Tone} tone
 * @param {string} title
 * @param {...Child} more
 */
export function notice(tone, title, ...more) {
  return h('div', { class: `notice ${tone}`, role: tone === 'bad' ? 'alert' : 'status' }, h('strong', null, title), more);
}

/**
 * Makes a paragraph of a message from the server, which has its commands between backticks.
 * @param {string} message
 */
export const withCommands = (message) => h('p', null, message.split('`').map((part, i) => i % 2 ? h('code', null, part) : part));
