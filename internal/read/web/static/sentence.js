// An event in words, with links to the timelines of those that it names.
import { h, mark, spelledOut, text, words } from './dom.js';
import { fresh, link } from './route.js';

/** @type {(type: string, id?: string) => Child} */
export const named = (type, id) => id ? [words(type), ' ', text(id)] : words(type);

/**
 * Returns a search that starts from an event. If that is one of auditsink's own events, the search includes those.
 * @param {Api.Event} event
 * @param {Changes} filter
 */
export const around = (event, filter) => fresh(event.origin === 'auditsink' ? { ...filter, own: 'show' } : filter);

/**
 * @param {Api.Event} event
 * @param {Child} [label] Stands in place of the actor's type and id.
 */
export function actorLink(event, label) {
  const { sourceType, sourceId } = event.source;
  return link(around(event, { sourceType, sourceId }), label ?? named(sourceType, sourceId), { class: 'actor', title: 'All that this actor did' });
}

/** @param {Api.Event} event */
export function entityLink(event) {
  const { targetType, targetId } = event.target;
  const filter = targetId ? { entity: `${targetType}/${targetId}` } : { targetType };
  return link(around(event, filter), named(targetType, targetId), { class: 'entity', title: 'The timeline of this entity' });
}

/**
 * Finds the actor and the entity in the server's plain sentence, and turns them into links.
 * @param {Api.Event} event
 */
export function sentence(event) {
  /** @type {(type: string, id?: string) => string} */
  const phrase = (type, id) => id ? `${words(type)} ${id}` : words(type);
  const { sourceType, sourceId } = event.source, actor = phrase(sourceType, sourceId);
  // A template may start with the actor's id alone.
  const byId = event.sentence.startsWith(`${sourceId} `) && !event.sentence.startsWith(actor);
  /** @type {[string, HTMLElement][]} */
  const parties = [
    sourceId && byId ? [sourceId, actorLink(event, text(sourceId))] : [actor, actorLink(event)],
    [phrase(event.target.targetType, event.target.targetId), entityLink(event)],
  ];
  parties.sort(([a], [b]) => b.length - a.length); // "customer 1" is also the start of "customer 10"

  /** @type {(string | HTMLElement)[]} */
  const parts = [event.sentence];
  for (const [wanted, element] of parties) {
    const i = parts.findIndex((part) => typeof part === 'string' && part.includes(wanted));
    const found = parts[i];
    if (typeof found !== 'string') continue;
    const at = found.indexOf(wanted);
    parts.splice(i, 1, found.slice(0, at), element, found.slice(at + wanted.length));
  }
  return h('p', { class: event.voided ? 'sentence void' : 'sentence' },
    parts.map((part) => typeof part === 'string' ? h('bdi', { dir: 'ltr' }, spelledOut(part)) : part));
}

/** @type {Record<string, [Tone, string] | undefined>} */
const outcomes = { SUCCESS: ['good', 'Succeeded'], FAILURE: ['bad', 'Failed'], PENDING: ['warn', 'Pending'] };
/** @type {Record<string, [Tone, string] | undefined>} */
const severities = { warning: ['warn', 'Warning'], error: ['bad', 'Error'], critical: ['bad', 'Critical'] };

/** @param {Api.Event} event */
export function marks(event) {
  const severity = severities[event.severity ?? ''], outcome = outcomes[event.outcome ?? ''];
  return h('div', { class: 'marks' },
    event.voided && mark('amended', 'Void'),
    event.corrected && mark('amended', 'Corrected'),
    Boolean(event.redacted?.length) && mark('amended', 'Redacted'),
    severity && mark(...severity),
    outcome && mark(...outcome));
}
