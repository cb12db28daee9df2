// What the search box suggests: fields, the catalogue's words, and the values that are most frequent in the period.
import { json } from './api.js';
import { counted } from './dom.js';
import { fieldText, term } from './expression.js';
import { changed } from './route.js';

/** @typedef {{ insert: string, about?: string }} Suggestion */
/** @typedef {ReturnType<typeof suggester>} Suggester */
/** @typedef {{ name: string, description?: string, values?: Api.CatalogEntry[], ask?: boolean }} Field Ask takes its values from /top. */

const mostShown = 30;

// An attribute key that would be read as one of the API's filters, or as the start of a URI, needs attribute. before it.
const taken = /^((SOURCE|TARGET)(TYPE|ID)|(TRACE|EVENT)ID|ACTION|SERVICE|CATEGORY|SEVERITY|OUTCOME|ENTITY|EVENT|PERSON|ATTRIBUTE|DETAIL|FROM|TO|OWN|VOIDED|MAILTO|TEL|SIPS?|URN|ARN)$/;

/** @param {string[]} names */
const entries = (names) => names.map((name) => ({ name }));

/**
 * The catalogue's words are only suggestions: a list may accept others, and old events may have words that it has lost.
 * @param {Api.Catalog} catalog
 * @returns {Field[]}
 */
const fieldsOf = (catalog) => [
  { name: 'entity', description: 'A timeline, such as CUSTOMER/cust-42' },
  { name: 'sourceId', description: 'The actor’s id', ask: true },
  { name: 'action', description: 'What was done', values: catalog.actions },
  { name: 'targetId', description: 'The id of what it was done to', ask: true },
  { name: 'outcome', description: 'Whether it succeeded', values: entries(['SUCCESS', 'FAILURE', 'PENDING']) },
  { name: 'service', description: 'The service that reported it', ask: true },
  { name: 'sourceType', description: 'The type of actor', values: catalog.sourceTypes },
  { name: 'targetType', description: 'The type of entity', values: catalog.targetTypes },
  { name: 'category', description: 'The action’s category', values: entries([...new Set(catalog.actions.flatMap((a) => a.category ?? []))].sort()) },
  { name: 'severity', description: 'The action’s severity', values: entries(['info', 'warning', 'error', 'critical']) },
  { name: 'traceId', description: 'A trace' },
  { name: 'eventId', description: 'An event’s id, ours or its producer’s' },
  { name: 'voided', description: 'Whether it was voided', values: entries(['true', 'false']) },
  ...catalog.attributeKeys.map(({ name, description }) => ({ name: taken.test(name.replaceAll('_', '')) ? `attribute.${name}` : name, description, ask: true })),
];

/**
 * Returns the items whose name has the typed text, with those that start with it first.
 * @template {{ name: string }} T
 * @param {T[]} items
 * @param {string} typed
 */
function matching(items, typed) {
  /** @param {T} item */
  const at = (item) => item.name.toLowerCase().indexOf(typed.toLowerCase());
  return [...items.filter((item) => at(item) === 0), ...items.filter((item) => at(item) > 0)];
}

/** @param {Api.Catalog} catalog */
export function suggester(catalog) {
  const listed = fieldsOf(catalog), detailKeys = new Set(catalog.actions.flatMap((action) => action.requiredDetail ?? []));
  let period = new URLSearchParams();
  /** @type {Map<string, Api.CatalogEntry[]>} The values of each field that was asked for since the last search. */
  let asked = new Map();

  /** @returns {Field[]} */
  const fields = () => [...listed, ...[...detailKeys].sort().map((key) => ({ name: `detail.${key}`, ask: true }))];

  /**
   * Each request is recorded and counts against the rate limit, so a field is asked for once, and typing only filters
   * the answer. After a failure there are no suggestions until the next search.
   * @param {string} by
   * @param {() => unknown} arrived
   */
  function frequent(by, arrived) {
    const into = asked;
    if (!into.has(by)) {
      into.set(by, []);
      json('top', changed(period, { by, limit: 100 })).then((/** @type {Api.Top} */ { values }) => {
        into.set(by, values.flatMap(({ value, count }) => value ? { name: value, description: counted(count, 'event') } : []));
        arrived();
      }, () => {});
    }
    return into.get(by) ?? [];
  }

  /** @type {(field: string, values: Api.CatalogEntry[], typed: string) => Suggestion[]} */
  const terms = (field, values, typed) => matching(values, typed)
    .map(({ name, description }) => ({ insert: term(field, name), about: description }));

  /**
   * @param {string} name
   * @param {string} typed
   * @param {() => unknown} arrived
   * @returns {Suggestion[]}
   */
  function all(name, typed, arrived) {
    if (name === '') {
      return [
        ...matching(fields(), typed).map((field) => ({ insert: `${fieldText(field.name)}:`, about: field.description })),
        ...typed.length < 2 ? [] : listed.flatMap((field) => terms(field.name, field.values ?? [], typed)),
      ];
    }
    const field = fields().find((each) => each.name === name) ?? listed.find((each) => each.name.toLowerCase() === name.toLowerCase());
    return terms(name, field?.values ?? (field?.ask || name.startsWith('detail.') ? frequent(field?.name ?? name, arrived) : []), typed);
  }

  return {
    /** The fields whose top values can be listed. */
    countable: () => fields().filter((field) => field.ask || field.values).map((field) => field.name).filter((name) => name !== 'voided'),
    /** @type {typeof all} Field is empty for a word. Arrived is called if more suggestions come later. */
    suggest: (field, typed, arrived) => all(field, typed, arrived).slice(0, mostShown),
    /** @param {URLSearchParams} query */
    searched(query) {
      period = changed('', { from: query.get('from'), to: query.get('to'), own: query.get('own') });
      asked = new Map();
    },
    /**
     * No route lists the keys of detail, so they are taken from the events that the reader has seen.
     * @param {Api.Event[]} events
     */
    learn(events) {
      for (const key of events.flatMap((event) => Object.keys(event.detail))) {
        if (detailKeys.size < 500 && key !== '') detailKeys.add(key);
      }
    },
  };
}
