// Offers the timeline of someone whose id was searched for. A search by source or target misses what belongs to them.
import { json, latest } from './api.js';
import { counted, fill, h } from './dom.js';
import { scan } from './expression.js';
import { changed, fresh, link } from './route.js';
import { named } from './sentence.js';

const mostOffers = 3;

/**
 * Makes the same text of the ways to write a field, such as targetId and target_id.
 * @param {string} field
 */
const folded = (field) => field.toLowerCase().replace(/^attribute\.|[_-]/g, '');

/** @typedef {{ type: string, id: string }} Entity */

/** @param {Api.Catalog} catalog */
export function timelineOffer(catalog) {
  const element = h('div', { id: 'timelines' }), next = latest();
  // An event can name an entity of these types in an attribute, such as CUSTOMER_ID.
  const owners = [...new Set([...catalog.sourceTypes, ...catalog.targetTypes].map(({ name }) => name))]
    .filter((type) => catalog.attributeKeys.some(({ name }) => name === `${type}_ID`));
  const idFields = ['', 'sourceid', 'targetid', ...catalog.attributeKeys.filter(({ name }) => owners.includes(name.replace(/_ID$/, '')))
    .flatMap(({ name, aliases = [] }) => [name, ...aliases].map(folded))];

  /**
   * Returns the entities that have one of the ids in these events, with owners first.
   * @param {Api.Event[]} events
   * @param {string[]} ids In lower case, as a word is found in any case.
   */
  function entitiesIn(events, ids) {
    const all = events.flatMap(({ source, target }) => [
      { type: source.sourceType, id: source.sourceId }, { type: target.targetType, id: target.targetId },
      ...owners.flatMap((type) => [source.sourceMetaAttributes, target.targetMetaAttributes].map((values) => ({ type, id: values[`${type}_ID`] }))),
    ]).flatMap(({ type, id }) => id && ids.includes(id.toLowerCase()) ? { type, id } : []);
    /** @param {Entity} entity */
    const rank = ({ type }) => owners.includes(type) ? owners.indexOf(type) : owners.length;
    return [...new Map(all.map((entity) => [`${entity.type}/${entity.id}`, entity])).values()].sort((a, b) => rank(a) - rank(b)).slice(0, mostOffers);
  }

  /** @param {string} type */
  function reach(type) {
    if (!owners.includes(type)) return 'As the actor or as the entity, at any time';
    const bank = type === 'CUSTOMER' && ['ACCOUNT', 'CARD'].every((owned) => catalog.targetTypes.some(({ name }) => name === owned));
    return bank ? 'With their accounts and cards, at any time' : 'With all that belongs to it, at any time';
  }

  /**
   * @param {Entity} entity
   * @param {URLSearchParams} visible
   * @param {AbortSignal} signal
   */
  async function offer({ type, id }, visible, signal) {
    const entity = `${type}/${id}`, size = h('span');
    element.append(h('p', { class: 'offer' }, link(fresh({ entity }), ['Open the timeline of ', named(type, id)]), h('span', { class: 'quiet' }, reach(type), size)));
    /** @type {Api.Counts} */
    const { total } = await json('counts', changed(visible, { entity }), { signal });
    fill(size, `: ${counted(total, 'event')}`);
  }

  return {
    element,
    clear() {
      next();
      fill(element);
    },
    /**
     * @param {string} expression
     * @param {URLSearchParams} query
     * @param {Api.Event[]} events The results, which say what type an id has.
     */
    async show(expression, query, events) {
      const signal = next(), { terms } = scan(expression), visible = changed('', { own: query.get('own') });
      const ids = terms.filter(({ field, value, exact, negated }) => value && exact && !negated && idFields.includes(folded(field))).map(({ value }) => value);
      fill(element);
      if (ids.length === 0 || terms.some(({ field }) => field === 'entity')) return;
      element.setAttribute('aria-busy', 'true');
      try {
        // A customer who did nothing in this period may have a timeline all the same.
        const entity = events.length > 0 ? [] : owners.flatMap((type) => ids.slice(0, mostOffers).map((id) => `${type}/${id}`));
        /** @type {{ events: Api.Event[] }} */
        const found = entity.length > 0 ? await json('events', changed(visible, { entity, limit: 10 }), { signal }) : { events };
        await Promise.all(entitiesIn(found.events, ids.map((id) => id.toLowerCase())).map((each) => offer(each, visible, signal)));
      } catch {
        // The results stand without an offer, and an offer without its count.
      }
      element.removeAttribute('aria-busy');
    },
  };
}
