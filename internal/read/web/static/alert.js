// One alert in words. It holds no value of any event, so what it is about is read from the events that it names.
import { capitalised, counted, facts, h, mark, number, prose, text } from './dom.js';
import { term } from './expression.js';
import { section } from './panel.js';
import { notice } from './problem.js';
import { fresh, link } from './route.js';
import { actorLink, around, entityLink, marks, sentence } from './sentence.js';
import { exact, shown } from './time.js';

/** @type {Record<string, Tone | undefined>} */
const tones = { warning: 'warn', error: 'bad', critical: 'bad' };

/** @param {string} label */
const aside = (label) => h('em', { class: 'quiet' }, label);

/** @param {Api.Alert} alert */
export const heading = (alert) => text(alert.title || alert.rule);

/**
 * Returns the paths at which an event may have a field of a rule's key, with its values there.
 * @param {Api.Event} event
 * @param {string} field
 * @returns {[path: string, value: unknown][]}
 */
function places(event, field) {
  if (field.startsWith('detail.')) return [[field, event.detail[field.slice('detail.'.length)]]];
  const { source, target } = event, plain = Object.entries({ ...event, ...source, ...target }).find(([name]) => name === field);
  const key = field.replace(/^attribute\./, '');
  return plain ? [plain] : [
    [`source.sourceMetaAttributes.${key}`, source.sourceMetaAttributes[key]], [`target.targetMetaAttributes.${key}`, target.targetMetaAttributes[key]],
  ];
}

/**
 * Shows the value of one field of the key, as a link to the events that have it.
 * @param {Api.Event[]} events
 * @param {string} field
 * @returns {Child}
 */
function keyValue(events, field) {
  if (field === 'source' || field === 'sourceId') return actorLink(events[0]);
  if (field === 'target' || field === 'targetId') return entityLink(events[0]);
  let erased = false;
  for (const event of events) {
    for (const [path, value] of places(event, field)) {
      // A corrected value is not the one that the rule saw.
      if (event.redacted?.some((amended) => path === amended || path.startsWith(`${amended}.`))) erased = true;
      else if (typeof value === 'string') {
        // A search is recorded with its filter, which would store a decrypted value in the clear permanently.
        return [text(field), ' ', /^enc:v1:(?!plain:)/.test(value) ? aside('encrypted') : event.decrypted?.includes(path) ? text(value)
          : link(around(event, { q: term(field, value) }), text(value), { title: 'Events with this value' })];
      }
    }
  }
  return erased && [text(field), ' ', aside('redacted')];
}

/**
 * Shows the alert's key, with a separator before each of its values.
 * @param {Api.Alert} alert
 */
export function about({ by = [], events }) {
  // The link to an actor or an entity has its type.
  const fields = by.filter((field) => !(field.endsWith('Type') && by.includes(field.replace(/Type$/, 'Id'))));
  return events.length > 0 && fields.map((field) => keyValue(events, field)).filter(Boolean).map((value) => [' · ', value]);
}

/**
 * Says how many events the alert names, as a link to them, and how many of those are gone.
 * @param {Api.Alert} alert
 */
export function extent({ eventIds, missingEventIds, count, firstEventTime, lastEventTime }) {
  const gone = missingEventIds.length, size = counted(eventIds.length, 'event');
  if (eventIds.length === 0) return 'no events';
  return [
    gone < eventIds.length ? link(fresh({ eventId: eventIds, own: 'show' }), size, { class: 'search', title: 'Open these events in the search' }) : size,
    count > eventIds.length && ` of ${number(count)}`,
    firstEventTime === lastEventTime ? ` at ${shown(firstEventTime)}` : ` from ${shown(firstEventTime)} to ${shown(lastEventTime)}`,
    gone > 0 && `, ${number(gone)} no longer stored`,
  ];
}

/** @param {Api.Acknowledgement} said */
export function acknowledgement({ at, by, note, pending, verified }) {
  return [`at ${shown(at)}`, by && [' by ', text(by)], (pending || !verified) && [' ', aside(pending ? '(being recorded)' : '(not verified)')],
    note && [': ', prose(note)]];
}

/**
 * @param {Api.Alert} alert
 * @param {Child} control
 */
export function alertMarks({ severity, events }, control) {
  return h('div', { class: 'marks' },
    events.some((event) => event.voided) && mark('amended', 'Has voided events'),
    events.some((event) => event.redacted?.length) && mark('amended', 'Has redacted events'),
    mark(tones[severity] ?? 'plain', capitalised(severity)), control);
}

/**
 * Returns the address of the events page with one event, and its detail open.
 * @param {string} id
 */
const opened = (id) => fresh({ eventId: id, event: id, own: 'show' });

/**
 * Draws the content of the alert's panel.
 * @param {Api.Alert} alert
 * @param {Child} control
 */
export function drawAlert(alert, control) {
  const { events, missingEventIds: missing } = alert;
  return [
    h('p', { class: 'sentence' }, heading(alert), about(alert)),
    alertMarks(alert, control),
    facts([
      ['Rule', [text(alert.rule), ' (', text(alert.kind), ')']],
      ['Fired', [exact(alert.firedAt), !alert.verified && [' ', aside('(not verified)')]]],
      ['Events', extent(alert)],
      ['Acknowledged', alert.acknowledgement ? acknowledgement(alert.acknowledgement) : 'Not yet'],
      ['Alert id', alert.alertId],
    ]),
    missing.length > 0 && notice('warn', `${counted(missing.length, 'event')} no longer stored`,
      h('p', null, 'As a rule, retention has removed them. An archive may still have them, under these ids:'),
      h('ul', { id: 'missing' }, missing.map((id) => h('li', null, h('code', null, id))))),
    events.length > 0 && section('Its events, as they are now', h('ol', { class: 'events alerts' }, events.map((event) => h('li', null,
      link(opened(event.eventId), h('time', { datetime: event.eventTime }, shown(event.eventTime)), { class: 'when', title: 'Show this event’s details' }),
      h('div', { class: 'what' }, sentence(event)), marks(event))))),
  ];
}
