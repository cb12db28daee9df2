// The panel that shows everything about one event.
import { may } from './api.js';
import { facts, h, number, prose, text } from './dom.js';
import { proofControls } from './download.js';
import { panel, section } from './panel.js';
import { notice } from './problem.js';
import { changed, current, link } from './route.js';
import { actorLink, around, entityLink, marks, sentence } from './sentence.js';
import { exact } from './time.js';

/**
 * @param {Api.Reader} reader
 * @param {HTMLElement} fallback
 */
export function eventPanel(reader, fallback) {
  return panel({ title: 'Event', parameter: 'event', path: 'events', fallback, draw: (/** @type {Api.EventDetail} */ event) => draw(event, reader) });
}

/** @param {string | number | undefined} value */
const optional = (value) => value === undefined ? null : text(value);
/** @param {string} label */
const absent = (label) => h('em', { class: 'quiet' }, label);

// The text fields that have a place of their own in the panel. Any other is listed under
// "What happened", so that a new field of the event needs no change here.
const laidOut = new Set([
  'sentence', 'outcome', 'eventTime', 'action', 'resultCode', 'message', 'category', 'severity', 'service', 'origin',
  'traceId', 'spanId', 'eventId', 'originalEventId', 'ingestedAt', 'kafkaTopic', 'schemaGuid',
]);

/**
 * Turns a name such as sessionId into the label "Session id".
 * @param {string} name
 */
const fieldLabel = (name) => name.charAt(0).toUpperCase() + name.slice(1).replace(/(?<=[a-z\d])(?=[A-Z])/g, ' ').toLowerCase();

/**
 * @param {Api.EventDetail} event
 * @param {Api.Reader} reader
 */
function draw(event, reader) {
  /** @type {(filter: Changes, value: string) => Child} */
  const searchLink = (filter, value) => link(around(event, filter), text(value), { title: 'Events with this value' });
  /** @type {(name: string, value?: string) => Child} */
  const searchable = (name, value) => value === undefined ? null : searchLink({ [name]: value }, value);
  /** @param {string} path */
  const amended = (path) => event.redacted?.some((field) => path === field || path.startsWith(`${field}.`));
  /** @type {(path: string, value: string | null | undefined, show: (value: string) => Child) => Child} */
  const valueAt = (path, value, show) => {
    if (value === null || value === undefined) return amended(path) ? absent('redacted') : value === null && absent('null');
    return [value === '' ? absent('empty') : show(value), amended(path) && [' ', absent('(corrected)')]];
  };
  /** @type {(path: string, key: string, value: string, filter?: string) => Child} */
  const entry = (path, key, value, filter) => {
    if (value.length > 256) return prose(value);
    // A search is recorded with its filter, which would store a decrypted value in the clear permanently.
    const linked = filter && !key.includes('=') && !event.decrypted?.includes(path);
    return linked ? searchLink({ [filter]: `${key}=${value}` }, value) : text(value);
  };
  /** @type {(map: Api.Values | undefined, prefix: string, filter?: string) => Child[][]} */
  const pairs = (map, prefix, filter) => Object.entries(map ?? {}).map(([key, value]) => [text(key),
    valueAt(`${prefix}.${key}`, value, (found) => entry(`${prefix}.${key}`, key, found, filter))]);
  const detail = pairs(event.detail, 'detail', 'detail'), extra = pairs(event.extra, 'extra');
  const others = Object.entries(event).filter(([name, value]) => typeof value === 'string' && !laidOut.has(name))
    .map(([name, value]) => [fieldLabel(name), valueAt(name, value, text)]);

  return [
    sentence(event), marks(event),
    proof(event, reader),
    event.amendments.length > 0 && section('Changed since it was stored', h('ul', { id: 'amendments' }, event.amendments.map(amendment))),
    section('What happened', facts([
      ['Time', exact(event.eventTime)],
      ['Action', searchable('action', event.action)],
      ['Result code', optional(event.resultCode)],
      ['Message', valueAt('message', event.message, prose)],
      ['Category', searchable('category', event.category)],
      ['Severity', optional(event.severity)],
      ...others,
    ])),
    section('Who', facts([['Actor', actorLink(event)], ...pairs(event.source.sourceMetaAttributes, 'source.sourceMetaAttributes', 'attribute')])),
    section('To what', facts([['Entity', entityLink(event)], ...pairs(event.target.targetMetaAttributes, 'target.targetMetaAttributes', 'attribute')])),
    detail.length > 0 && section('Detail', facts(detail)),
    extra.length > 0 && section('Other fields', facts(extra)),
    section('Where it came from', facts([
      ['Service', searchable('service', event.service)],
      ['Origin', optional(event.origin)],
      ['Trace id', searchable('traceId', event.traceId)],
      ['Span id', optional(event.spanId)],
      ['Event id', event.eventId],
      ['Producer’s id', optional(event.originalEventId)],
      ['Stored', exact(event.ingestedAt)],
      ['Kafka record', text(`${event.kafkaTopic}/${event.kafkaPartition}/${event.kafkaOffset}`)],
      ['Schema', optional(event.schemaId ?? event.schemaGuid)],
      ['Escaped fields', optional(event.escaped?.join(', '))],
    ])),
  ];
}

/**
 * @param {Api.EventDetail} event
 * @param {Api.Reader} reader
 */
function proof({ eventId, proof: { status, signatureChecked, checkpoint } }, reader) {
  if (status === 'unsealed') {
    return notice('warn', 'Not sealed yet', h('p', null, 'No checkpoint covers this event. Sealing takes about a second, and needs a signing key.'));
  }
  if (status !== 'sealed') {
    return notice('bad', 'Does not match the ledger',
      h('p', null, 'This event may have been tampered with. Have ', h('code', null, 'auditsink verify'), ' run.'));
  }
  return notice('good', 'Sealed in the ledger',
    checkpoint && h('p', null, `Since checkpoint ${number(checkpoint.size)}, of ${exact(checkpoint.signedAt)}.`),
    h('p', { class: 'quiet' }, signatureChecked ? 'The server checked the hashes and the signature. ' : 'The server checked the hashes, and has no key to check the signature. ',
      'To check them yourself, give the proof to ',
      h('code', null, 'auditsink verify'), '.'),
    may(reader, 'auditor') && proofControls(eventId));
}

/** @param {Api.Amendment} amendment */
function amendment({ eventId, at, by, reason, fields, voided, verified }) {
  const gone = absent('removed by retention');
  return h('li', null, facts([
    ['Voided', voided && 'The event no longer counts.'],
    ['Fields', fields.length > 0 && text(fields.join(', '))],
    ['By', by === undefined ? gone : [text(by), !verified && [' ', absent('(not verified)')]]],
    ['When', by === undefined ? exact(at) : link(changed(current(), { event: eventId }), exact(at), { title: 'The event that records this' })],
    ['Why', reason && prose(reason)],
  ]));
}
