// The filter bar. It reads the address and writes it, and asks the server nothing.
import { button, fill, h, options } from './dom.js';
import { changed, fresh, go } from './route.js';
import { instant, periods, shown, typed } from './time.js';

const entries = (list) => (catalog) => catalog[list].map(({ name, description }) => [name, description]);
const categories = (catalog) => [...new Set(catalog.actions.map((a) => a.category).filter(Boolean))].sort().map((c) => [c]);

// The catalogue only suggests: a list may be open, and history outlives it.
const common = [
  { name: 'sourceType', label: 'Actor type', suggest: entries('sourceTypes') },
  { name: 'sourceId', label: 'Actor id' },
  { name: 'action', label: 'Action', suggest: entries('actions') },
  { name: 'targetType', label: 'Entity type', suggest: entries('targetTypes') },
  { name: 'targetId', label: 'Entity id' },
];
const rare = [
  { name: 'outcome', label: 'Outcome', choices: ['SUCCESS', 'FAILURE', 'PENDING'] },
  { name: 'severity', label: 'Severity', choices: ['info', 'warning', 'error', 'critical'] },
  { name: 'category', label: 'Category', suggest: categories },
  { name: 'service', label: 'Service' },
  { name: 'entity', label: 'Timeline of', hint: 'TYPE/id' },
  { name: 'attribute', label: 'Attribute', hint: 'KEY=value', suggest: (c) => c.attributeKeys.map((k) => [`${k.name}=`, k.description]) },
  { name: 'detail', label: 'Detail', hint: 'key=value' },
  { name: 'traceId', label: 'Trace id' },
  { name: 'eventId', label: 'Event id' },
];
const times = [
  { name: 'from', label: 'From', hint: 'YYYY-MM-DD hh:mm', time: true },
  { name: 'to', label: 'Before', hint: 'YYYY-MM-DD hh:mm', time: true },
];
const fields = [...times, ...common, ...rare];

export const labelOf = (name) => fields.find((field) => field.name === name)?.label;

// queryOf turns an address into the API's filter. A misspelt parameter goes
// along, to be refused: leaving it out would show more than was asked for.
export function queryOf(params) {
  const query = changed(params, { page: null, event: null, cursor: null, order: null, tz: null, period: null, own: null });
  const period = params.get('period');
  if (periods.has(period)) {
    if (!query.has('from')) query.set('from', instant(Date.now() - periods.get(period).length));
  } else if (period !== null && period !== 'all') query.set('period', period);
  if (params.get('own') !== 'show') query.set('own', 'false');
  query.sort();
  return query;
}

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
    fields.filter((field) => field.suggest).map((field) =>
      h('datalist', { id: `${field.name}-choices` }, options(field.suggest(catalog)))));

  let params;
  // What each control stood for when it was drawn. An input cannot hold every
  // value exactly, such as a line break or the hour that the clocks repeat.
  const drawn = new WeakMap();

  function control(field, value, id) {
    const attributes = { id, name: field.name, 'aria-label': field.label };
    const element = field.choices
      ? h('select', attributes, options([...new Set(['', ...field.choices, value])].map((c) => [c, c || 'Any']), value))
      : h('input', {
        ...attributes, value: field.time ? shown(value) : value, placeholder: field.hint ?? 'Any', spellcheck: 'false',
        list: field.suggest && `${field.name}-choices`,
      });
    if (field.time) element.addEventListener('input', () => { form.elements.period.value = 'custom'; });
    drawn.set(element, { value, as: element.value });
    return element;
  }

  function draw(field) {
    const values = params.getAll(field.name);
    const another = () => box.appendChild(control(field, '')).focus();
    const box = h('div', { class: 'field' },
      h('label', { for: field.name }, field.label),
      (values.length ? values : ['']).map((value, i) => control(field, value, i === 0 && field.name)),
      values.length > 0 && !field.time && button('+ or', another, { class: 'or', 'aria-label': `Add another value for ${field.label}` }));
    return box;
  }

  function drawPeriod() {
    const choices = [...[...periods].map(([key, { label }]) => [key, label]), ['all', 'Any time'], ['custom', 'Custom']];
    const selected = params.has('from') || params.has('to') ? 'custom' : periods.has(params.get('period')) ? params.get('period') : 'all';
    const onchange = ({ target }) => {
      if (target.value !== 'custom') form.elements.from.value = form.elements.to.value = '';
    };
    return h('div', { class: 'field' }, h('label', { for: 'period' }, 'Period'),
      h('select', { id: 'period', name: 'period', onchange }, options(choices, selected)));
  }

  function onsubmit(submit) {
    submit.preventDefault();
    const next = new URLSearchParams();
    for (const field of fields) {
      for (const element of form.querySelectorAll(`[name=${field.name}]`)) {
        const { value, as } = drawn.get(element), entered = element.value.trim();
        if (entered !== '') next.append(field.name, element.value === as ? value : field.time ? typed(entered) : entered);
      }
    }
    const period = form.elements.period.value;
    if (!next.has('from') && !next.has('to')) next.set('period', periods.has(period) ? period : 'all');
    go(changed(next, { order: params.get('order'), tz: params.get('tz'), own: own.checked ? 'show' : null }), { reload: true });
  }

  return {
    element: form,
    show(address) {
      params = address;
      const focused = form.contains(document.activeElement) && document.activeElement;
      const used = rare.filter((field) => params.has(field.name));
      fill(first, drawPeriod(), [...times, ...common].map(draw));
      fill(second, rare.map(draw));
      fill(summary, 'More filters', used.length > 0 && h('strong', null, `: ${used.map((field) => field.label).join(', ')}`));
      own.checked = params.get('own') === 'show';
      if (focused && !focused.isConnected) (form.querySelector(`[name="${focused.name}"]`) ?? search).focus();
    },
    // blame marks the filter that the server refused.
    blame(name) {
      if (!labelOf(name)) return;
      const element = form.querySelector(`[name=${name}]`);
      more.open ||= more.contains(element);
      element.setAttribute('aria-invalid', 'true');
      element.focus();
    },
  };
}
