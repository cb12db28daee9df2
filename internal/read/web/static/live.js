// Follows the feed: the events that match a search, as they are stored.
import { asFailure, json } from './api.js';
import { changed } from './route.js';

const pollSize = 200;
// In milliseconds, before the next poll: while more events wait, once none does, and at most after failures.
const pause = { behind: 250, idle: 1500, longest: 30_000 };

/**
 * Waits so long, and then until the tab is on show.
 * @param {number} milliseconds
 * @param {AbortSignal} signal
 */
async function rest(milliseconds, signal) {
  await new Promise((resolve) => setTimeout(resolve, milliseconds));
  while (document.hidden && !signal.aborted) {
    await new Promise((resolve) => document.addEventListener('visibilitychange', resolve, { once: true }));
  }
  signal.throwIfAborted();
}

/**
 * Returns the feed's present end. Take it before the search: an event that is stored between the two then comes from both,
 * where the other order would lose it.
 * @param {URLSearchParams} query
 * @param {AbortSignal} signal
 * @returns {Promise<Api.Feed>}
 */
export const feedEnd = (query, signal) => json('feed', changed(query, { start: 'now' }), { signal });

/**
 * Polls until the signal aborts, or the server refuses for good, and throws either. A poll that fails otherwise is repeated
 * with the same cursor, so no event is missed.
 * @param {object} options
 * @param {URLSearchParams} options.query
 * @param {Api.Feed} options.start What feedEnd returned.
 * @param {Api.Event[]} options.listed The events that the search found.
 * @param {AbortSignal} options.signal
 * @param {(events: Api.Event[], state: 'live' | 'behind' | 'retrying') => void} options.report Is called after each poll.
 */
export async function follow({ query, start, listed, signal, report }) {
  // The feed gives an event once, so only the search's own can come again.
  const seen = new Set(listed.map(({ eventId }) => eventId));
  let { events, nextCursor, caughtUp } = start, failures = 0;
  for (;;) {
    report(events.filter(({ eventId }) => !seen.has(eventId)), failures > 0 ? 'retrying' : caughtUp ? 'live' : 'behind');
    await rest(failures > 0 || caughtUp ? Math.min(pause.idle * 2 ** failures, pause.longest) : pause.behind, signal);
    try {
      /** @type {Api.Feed} */
      const poll = await json('feed', changed(query, { cursor: nextCursor, limit: pollSize }), { signal });
      ({ events, nextCursor, caughtUp } = poll);
      failures = 0;
    } catch (error) {
      const status = asFailure(error)?.status;
      if (status === undefined || (status >= 400 && status < 500 && status !== 429)) throw error;
      events = [];
      failures++;
    }
  }
}
