// The filter bar. It reads the address and writes it, and asks the server nothing.
import { button, fill, h, options } from './dom.js';
import { changed, fresh, go } from './route.js';
import { instant, periods, shown, typed } from './time.js';

/**
 * @typedef {object} Field One filter, with the name that it has in the address and in the API.
 * @property {string} name
 * @property {string} label
 * @property {string} [hint]
 * @property {boolean} [time]
 * @property {string[]} [choices] The only values that it offers.
 * @property {Suggest} [suggest]
 */
/** @typedef {(catalog: Api.Catalog) => (string | undefined)[][]} Suggest Returns pairs of a value and its description. */
/** @typedef {HTMLInputElement | HTMLSelectElement} Control */

/** @type {(list: keyof Api.Catalog) => Suggest} */
const entries = (list) => (catalog) => catalog[list].map(({ name, description }) => [name, description]);
/** @type {Suggest} */
const categories = (catalog) => [...new Set(catalog.actions.map((a) => a.category).filter(Boolean))].sort().map((c) => [c]);

/**
 * The catalogue's values are only suggestions: a list may accept others, and old events may have values that it has lost.
 * @type {Field[]}
 */
const common = [
  { name: 'sourceType', label: 'Actor type', suggest: entries('sourceTypes') },
  { name: 'sourceId', label: 'Actor id' },
  { name: 'action', label: 'Action', suggest: entries('actions') },
  { name: 'targetType', label: 'Entity type', suggest: entries('targetTypes') },
  { name: 'targetId', label: 'Entity id' },
];
/** @type {Field[]} */
const rare = [
  { name: 'outcome', label: 'Outcome', choices: ['SUCCESS', 'FAILURE', 'PENDING'] },
  { name: 'severity', label: 'Severity', choices: ['info', 'warning', 'error', 'critical'] },
  { name: 'category', label: 'Category', suggest: categories },
  { name: 'service', label: 'Service' },
  { name: 'entity', label: 'Timeline of', hint: 'TYPE/id' },
  { name: 'attribute', label: 'Attribute', hint: 'KEY=value', suggest: (c) => c.attributeKeys.map((k) => [`${k.name}=`, k.description]) },
  { name: 'detail', label: 'Detail', hint: 'key=value' },
  { name: 'traceId', label: 'Trace id' },
  { name: 'eventId', label: 'Event id', hint: 'Ours or the producer’s' },
];
/** @type {Field[]} */
const times = [
  { name: 'from', label: 'From', hint: 'YYYY-MM-DD or 30d', time: true },
  { name: 'to', label: 'Before', hint: 'YYYY-MM-DD hh:mm', time: true },
];
const fields = [...times, ...common, ...rare];

/** @param {string | undefined} name */
export const labelOf = (name) => fields.find((field) => field.name === name)?.label;

/**
 * Turns an address into the API's filter. An unknown parameter is passed on so that the API refuses it, because ignoring a
 * misspelt filter would show more than was asked for.
 * @param {URLSearchParams} params
 */
export function queryOf(params) {
  const query = changed(params, { page: null, event: null, cursor: null, order: null, tz: null, period: null, own: null });
  const period = params.get('period');
  const known = periods.get(period ?? '');
  if (known) {
    if (!query.has('from')) query.set('from', instant(Date.now() - known.length));
  } else if (period !== null && period !== 'all') query.set('period', period);
  if (params.get('own') !== 'show') query.set('own', 'false');
  query.sort();
  return query;
}

/** @param {Api.Catalog} catalog */
export function filterBar(catalog) {
  const first = h('div', { class: 'fields' });
  const second = h('div', { class: 'fields' });
  const summary = h('summary');
  const more = h('details', null, summary, second);
  const own = h('input', { id: 'own', type: 'checkbox', onchange: () => form.requestSubmit() });
  const search = h('button', { id: 'search', class: 'primary' }, 'Search');
  const form = h('form', { class: 'card filters', role: 'search', autocomplete: 'off', onsubmit },
    first, more,
    h('div', { class: 'row' }, search, button('Clear', () => go(fresh({ period: 'all' }), { reload: true }), { id: 'clear' }),
      h('label', { class: 'switch' }, own, 'Show auditsink’s own events')),
    fields.map((field) => field.suggest &&
      h('datalist', { id: `${field.name}-choices` }, options(field.suggest(catalog)))));

  /** @param {string} name */
  const controls = (name) => /** @type {NodeListOf<Control>} */ (form.querySelectorAll(`[name="${name}"]`));

  let params = new URLSearchParams();
  /**
   * The value that each control was drawn for, and the text that it showed it as. An input cannot hold every value
   * exactly, such as a line break or a time in the hour that repeats when the clocks go back. A control that was not
   * edited therefore submits its original value.
   * @type {WeakMap<Control, { value: string, as: string }>}
   */
  const drawn = new WeakMap();

  /**
   * @param {Field} field
   * @param {string} value
   * @param {string | false} [id]
   */
  function control(field, value, id) {
    const attributes = { id, name: field.name, 'aria-label': field.label };
    const element = field.choices
      ? h('select', attributes, options([...new Set(['', ...field.choices, value])].map((c) => [c, c || 'Any']), value))
      : h('input', {
        ...attributes, value: field.time ? shown(value) : value, placeholder: field.hint ?? 'Any', spellcheck: 'false',
        list: field.suggest && `${field.name}-choices`,
      });
    if (field.time) element.addEventListener('input', () => { controls('period')[0].value = 'custom'; });
    drawn.set(element, { value, as: element.value });
    return element;
  }

  /** @param {Field} field */
  function draw(field) {
    const values = params.getAll(field.name);
    /** @returns {void} */
    const another = () => box.appendChild(control(field, '')).focus();
    const box = h('div', { class: 'field' },
      h('label', { for: field.name }, field.label),
      (values.length ? values : ['']).map((value, i) => control(field, value, i === 0 && field.name)),
      values.length > 0 && !field.time && button('+ or', another, { class: 'or', 'aria-label': `Add another value for ${field.label}` }));
    return box;
  }

  function drawPeriod() {
    const choices = [...[...periods].map(([key, { label }]) => [key, label]), ['all', 'Any time'], ['custom', 'Custom']];
    const period = params.get('period') ?? '';
    const selected = params.has('from') || params.has('to') ? 'custom' : periods.has(period) ? period : 'all';
    const onchange = () => {
      if (controls('period')[0].value !== 'custom') controls('from')[0].value = controls('to')[0].value = '';
    };
    return h('div', { class: 'field' }, h('label', { for: 'period' }, 'Period'),
      h('select', { id: 'period', name: 'period', onchange }, options(choices, selected)));
  }

  /** @param {SubmitEvent} submit */
  function onsubmit(submit) {
    submit.preventDefault();
    const next = new URLSearchParams();
    for (const field of fields) {
      for (const element of controls(field.name)) {
        const original = drawn.get(element), entered = element.value.trim();
        if (entered !== '') next.append(field.name, element.value === original?.as ? original.value : field.time ? typed(entered) : entered);
      }
    }
    const period = controls('period')[0].value;
    if (!next.has('from') && !next.has('to')) next.set('period', periods.has(period) ? period : 'all');
    go(changed(next, { order: params.get('order'), tz: params.get('tz'), own: own.checked ? 'show' : null }), { reload: true });
  }

  return {
    element: form,
    /** @param {URLSearchParams} address */
    show(address) {
      params = address;
      const focused = form.contains(document.activeElement) && document.activeElement;
      const used = rare.filter((field) => params.has(field.name));
      fill(first, drawPeriod(), [...times, ...common].map(draw));
      fill(second, rare.map(draw));
      fill(summary, 'More filters', used.length > 0 && h('strong', null, `: ${used.map((field) => field.label).join(', ')}`));
      own.checked = params.get('own') === 'show';
      if (focused && !focused.isConnected) (controls(focused.getAttribute('name') ?? '')[0] ?? search).focus();
    },
    /**
     * Marks the filter that the server refused, and gives it the focus.
     * @param {string | undefined} name
     */
    blame(name) {
      if (!name || !labelOf(name)) return;
      const [element] = controls(name);
      more.open ||= more.contains(element);
      element.setAttribute('aria-invalid', 'true');
      element.focus();
    },
  };
}
