// The search form. It reads the address and writes it.
import { expressionOf, inSearchBox, mentions, withExpression } from './address.js';
import { button, h, options, text } from './dom.js';
import { periodPicker } from './period.js';
import { changed, fresh, go } from './route.js';
import { searchBox } from './searchbox.js';

const labels = new Map([['from', 'From'], ['to', 'Before'], ['voided', 'Voided events']]);

/** @param {string | undefined} parameter */
export const labelOf = (parameter = '') => inSearchBox(parameter) ? 'Search' : labels.get(parameter);

const examples = [
  ['cust-42 "lost card"', 'words and phrases, in any letter case'],
  ['action:VIEWED', 'a field’s value'],
  ['-outcome:FAILURE', 'all but those'],
  ['(service:cards OR service:loans)', 'either'],
  ['sourceId:emp-*', 'a prefix'],
  ['detail.amount>1000', 'a number in the detail'],
];

/**
 * @param {Api.Reader} reader
 * @param {Api.Catalog} catalog
 * @param {import('./suggest.js').Suggester} suggester
 */
export function searchForm(reader, catalog, suggester) {
  let params = new URLSearchParams(), drawn = '';
  const box = searchBox(suggester), period = periodPicker(submit);
  const own = h('input', { id: 'own', type: 'checkbox', onchange: () => submit({ own: own.checked ? 'show' : null }) });
  const voided = h('select', { id: 'voided', 'aria-label': 'Voided events', onchange: () => submit({ voided: voided.value || null }) },
    options([['', 'With voided events'], ['false', 'Without voided events'], ['true', 'Only voided events']]));
  const help = h('dl', { id: 'examples', class: 'facts', hidden: true },
    examples.map(([example, meaning]) => [h('dt', null, h('code', null, example)), h('dd', null, meaning)]));
  const explain = button('Examples', () => explain.setAttribute('aria-expanded', String(!help.toggleAttribute('hidden'))),
    { class: 'link', 'aria-expanded': 'false', 'aria-controls': help.id });
  /** @param {SubmitEvent} event */
  const onsubmit = (event) => {
    event.preventDefault();
    submit({});
  };
  const element = h('form', { class: 'card filters', role: 'search', autocomplete: 'off', onsubmit },
    h('div', { class: 'ask' }, box.element, period.element, h('button', { id: 'search', class: 'primary' }, 'Search')),
    h('div', { class: 'row' }, voided, h('label', { class: 'switch' }, own, 'Show auditsink’s own events'),
      h('span', { class: 'row aside' }, explain, button('Clear', () => go(fresh({ period: 'all' }), { reload: true }), { id: 'clear', class: 'link' }))),
    help,
    reader.scope && h('p', { id: 'scope', class: 'quiet' }, 'You see only events that match ', h('code', null, text(reader.scope))));

  /**
   * Searches for what is in the box. While that is not edited, the address keeps the filters that it came with.
   * @param {Changes} changes
   */
  function submit(changes) {
    const expression = box.value().trim(), edited = expression !== drawn;
    // A period back from now would silently cut the times that the expression names.
    const widened = edited && params.has('period') && mentions(expression, 'from', 'to') && { period: 'all' };
    const next = changed(params, { ...edited && withExpression(expression), ...widened, cursor: null, event: null, ...changes });
    // An address with no parameters stands for the first page's period.
    go(next.size > 0 ? next : fresh({ period: 'all' }), { reload: true });
  }

  return {
    element,
    /** @param {URLSearchParams} address */
    show(address) {
      params = address;
      drawn = expressionOf(params, catalog);
      box.show(drawn);
      period.show(params);
      own.checked = params.get('own') === 'show';
      voided.value = params.get('voided')?.toLowerCase() ?? '';
    },
    /**
     * Marks the control that the server refused, and gives it the focus.
     * @param {import('./api.js').Failure} failure
     */
    blame({ parameter, position }) {
      if (parameter === 'from' || parameter === 'to') period.blame(parameter);
      // A reader who has typed on meanwhile keeps their caret.
      else if (inSearchBox(parameter) && box.value().trim() === drawn) box.blame(params.get('q') ?? '', position);
    },
  };
}
