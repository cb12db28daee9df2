// An event in words, with links to the timelines of those that it names.
import { h, mark, spelledOut, text, words } from './dom.js';
import { fresh, link } from './route.js';

export const named = (type, id) => id ? [words(type), ' ', text(id)] : words(type);

// around starts a search from an event, which that search must not hide.
export const around = (event, filter) => fresh(event.origin === 'auditsink' ? { ...filter, own: 'show' } : filter);

export function actorLink(event) {
  const { sourceType, sourceId } = event.source;
  return link(around(event, { sourceType, sourceId }), named(sourceType, sourceId), { class: 'actor', title: 'All that this actor did' });
}

export function entityLink(event) {
  const { targetType, targetId } = event.target;
  const filter = targetId ? { entity: `${targetType}/${targetId}` } : { targetType };
  return link(around(event, filter), named(targetType, targetId), { class: 'entity', title: 'The timeline of this entity' });
}

// sentence finds the two parties in the server's plain text, and makes them links.
export function sentence(event) {
  const phrase = (type, id) => id ? `${words(type)} ${id}` : words(type);
  const parties = [
    [phrase(event.source.sourceType, event.source.sourceId), actorLink(event)],
    [phrase(event.target.targetType, event.target.targetId), entityLink(event)],
  ].sort(([a], [b]) => b.length - a.length); // "customer 1" is also the start of "customer 10"

  const parts = [event.sentence];
  for (const [wanted, element] of parties) {
    const i = parts.findIndex((part) => typeof part === 'string' && part.includes(wanted));
    if (i < 0) continue;
    const at = parts[i].indexOf(wanted);
    parts.splice(i, 1, parts[i].slice(0, at), element, parts[i].slice(at + wanted.length));
  }
  return h('p', { class: event.voided ? 'sentence void' : 'sentence' },
    parts.map((part) => typeof part === 'string' ? h('bdi', { dir: 'ltr' }, spelledOut(part)) : part));
}

const outcomes = { SUCCESS: ['good', 'Succeeded'], FAILURE: ['bad', 'Failed'], PENDING: ['warn', 'Pending'] };
const severities = { warning: ['warn', 'Warning'], error: ['bad', 'Error'], critical: ['bad', 'Critical'] };

export function marks(event) {
  return h('div', { class: 'marks' }, [
    event.voided && ['amended', 'Void'],
    event.corrected && ['amended', 'Corrected'],
    event.redacted?.length && ['amended', 'Redacted'],
    severities[event.severity],
    outcomes[event.outcome],
  ].filter(Boolean).map(([tone, label]) => mark(tone, label)));
}
