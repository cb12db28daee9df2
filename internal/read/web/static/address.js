// What the address of the events page means: as a request to the API, and as the text of the search box.
import { allOf, anyOf, scan, term } from './expression.js';
import { changed } from './route.js';
import { instant, periods } from './time.js';

// The API's filters that an address may have beside q. The first ones take a list with commas.
const lists = ['sourceType', 'action', 'targetType', 'category', 'severity', 'outcome'];
const filters = ['entity', ...lists, 'sourceId', 'targetId', 'service', 'traceId', 'eventId', 'attribute', 'detail'];

/** @param {string | undefined} parameter */
export const inSearchBox = (parameter) => parameter === 'q' || filters.includes(parameter ?? '');

/**
 * Writes the filters of an address as one expression.
 * @param {URLSearchParams} params
 * @param {Api.Catalog} catalog
 */
export function expressionOf(params, catalog) {
  /**
   * Returns the field and the value that a filter's value stands for.
   * @type {(name: string, value: string) => [string, string]}
   */
  const split = (name, value) => {
    const [, key, rest] = /^([^=]+)=(.*)$/s.exec(value) ?? [];
    if (!key || (name !== 'detail' && name !== 'attribute')) return [name, value];
    if (name === 'detail') return [`detail.${key}`, rest];
    const upper = key.trim().toUpperCase();
    return [`attribute.${catalog.attributeKeys.find(({ aliases }) => aliases?.some((alias) => alias.toUpperCase() === upper))?.name ?? upper}`, rest];
  };
  const pairs = filters.flatMap((name) => params.getAll(name)
    .flatMap((value) => lists.includes(name) ? value.split(',').map((word) => word.trim()) : value).map((value) => split(name, value)));
  // The values of one field are alternatives.
  const parts = [...Map.groupBy(pairs, ([field]) => field).values()].map((group) => anyOf(group.map((pair) => term(...pair))));
  return allOf([...parts, ...params.getAll('q')]);
}

/**
 * Returns the changes that put an expression in the place of an address's filters.
 * @param {string} expression
 * @returns {Changes}
 */
export const withExpression = (expression) => ({ ...Object.fromEntries(filters.map((name) => [name, null])), q: expression.trim() || null });

/** @type {(expression: string, ...fields: string[]) => boolean} */
export const mentions = (expression, ...fields) => scan(expression).terms.some(({ field }) => fields.includes(field.toLowerCase()));

/**
 * Turns an address into the API's filter. An unknown parameter is passed on so that the API refuses it, because ignoring a
 * misspelt filter would show more than was asked for.
 * @param {URLSearchParams} params
 */
export function queryOf(params) {
  const query = changed(params, { page: null, event: null, cursor: null, order: null, tz: null, period: null, own: null, live: null });
  const period = params.get('period');
  const known = periods.get(period ?? '');
  if (known) {
    if (!query.has('from')) query.set('from', instant(Date.now() - known.length));
  } else if (period !== null && period !== 'all') query.set('period', period);
  if (query.get('q')?.trim() === '') query.delete('q');
  if (params.get('own') !== 'show' && !mentions(query.get('q') ?? '', 'own')) query.set('own', 'false');
  query.sort();
  return query;
}
