// All that is known of one event.
import { may } from './api.js';
import { facts, h, number, prose, text } from './dom.js';
import { proofControls } from './download.js';
import { panel, section } from './panel.js';
import { notice } from './problem.js';
import { changed, current, link } from './route.js';
import { actorLink, around, entityLink, marks, sentence } from './sentence.js';
import { exact } from './time.js';

export function eventPanel(reader, fallback) {
  return panel({ title: 'Event', parameter: 'event', path: 'events', fallback, draw: (event) => draw(event, reader) });
}

const optional = (value) => value === undefined ? null : text(value);
const absent = (label) => h('em', { class: 'quiet' }, label);

function draw(event, reader) {
  const searchLink = (filter, value) => link(around(event, filter), text(value), { title: 'Events with this value' });
  const searchable = (name, value) => value === undefined ? null : searchLink({ [name]: value }, value);
  const amended = (path) => event.redacted?.some((field) => path === field || path.startsWith(`${field}.`));
  const valueAt = (path, value, element) => {
    if (value === null || value === undefined) return amended(path) ? absent('redacted') : value === null && absent('null');
    return [value === '' ? absent('empty') : element(), amended(path) && [' ', absent('(corrected)')]];
  };
  const entry = (path, key, value, filter) => {
    if (value.length > 256) return prose(value);
    // A search is recorded with its filter, which would keep a decrypted value in the clear for good.
    const linked = filter && !key.includes('=') && !event.decrypted?.includes(path);
    return linked ? searchLink({ [filter]: `${key}=${value}` }, value) : text(value);
  };
  const pairs = (map, prefix, filter) => Object.entries(map ?? {}).map(([key, value]) => [text(key),
    valueAt(`${prefix}.${key}`, value, () => entry(`${prefix}.${key}`, key, value, filter))]);
  const detail = pairs(event.detail, 'detail', 'detail'), extra = pairs(event.extra, 'extra');

  return [
    sentence(event), marks(event),
    proof(event, reader),
    event.amendments.length > 0 && section('Changed since it was stored', h('ul', { id: 'amendments' }, event.amendments.map(amendment))),
    section('What happened', facts([
      ['Time', exact(event.eventTime)],
      ['Action', searchable('action', event.action)],
      ['Result code', optional(event.resultCode)],
      ['Message', valueAt('message', event.message, () => prose(event.message))],
      ['Category', searchable('category', event.category)],
      ['Severity', optional(event.severity)],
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

function proof({ eventId, proof: { status, checkpoint } }, reader) {
  if (status === 'unsealed') {
    return notice('warn', 'Not sealed yet', h('p', null, 'No checkpoint covers this event. Sealing takes about a second, and needs a signing key.'));
  }
  if (status !== 'sealed') {
    return notice('bad', 'Does not match the ledger',
      h('p', null, 'This event may have been tampered with. Have ', h('code', null, 'auditsink verify'), ' run.'));
  }
  return notice('good', 'Sealed in the ledger',
    checkpoint && h('p', null, `Since checkpoint ${number(checkpoint.size)}, of ${exact(checkpoint.signedAt)}.`),
    h('p', { class: 'quiet' }, 'The server checked the hashes. To check the signatures yourself, give the proof to ',
      h('code', null, 'auditsink verify'), '.'),
    may(reader, 'auditor') && proofControls(eventId));
}

function amendment({ eventId, at, by, reason, fields, voided }) {
  const gone = absent('removed by retention');
  return h('li', null, facts([
    ['Voided', voided && 'The event no longer counts.'],
    ['Fields', fields.length > 0 && text(fields.join(', '))],
    ['By', by === undefined ? gone : text(by)],
    ['When', by === undefined ? exact(at) : link(changed(current(), { event: eventId }), exact(at), { title: 'The event that records this' })],
    ['Why', reason && prose(reason)],
  ]));
}
