// The date picker: a period back from now, days in a calendar, or typed times.
import { calendar, daysAfter } from './calendar.js';
import { button, fill, h } from './dom.js';
import { dropdown } from './dropdown.js';
import { instant, periods, shown, typed, zone } from './time.js';

/** @param {string} time */
const brief = (time) => shown(time).replace(/ 00:00:00$|:00$/, '');

/** @param {URLSearchParams} params */
function describe(params) {
  const from = params.get('from'), to = params.get('to'), period = periods.get(params.get('period') ?? '')?.label;
  if (from) return to ? `${brief(from)} to ${brief(to)}` : `Since ${brief(from)}`;
  if (to) return period ? `${period}, before ${brief(to)}` : `Before ${brief(to)}`;
  return period ?? 'Any time';
}

/**
 * Returns the day of a time in the zone on show, or nothing if it is no date, such as 30d.
 * @param {number} milliseconds
 */
const dayOf = (milliseconds) => Number.isNaN(milliseconds) ? '' : shown(instant(milliseconds)).slice(0, 10);

/** @param {(changes: Changes) => void} choose */
export function periodPicker(choose) {
  let params = new URLSearchParams();
  /** @type {(name: string, placeholder: string) => HTMLInputElement} */
  const input = (name, placeholder) => h('input', {
    id: name, placeholder, spellcheck: 'false',
    onkeydown(press) {
      if (press.key !== 'Enter') return;
      press.preventDefault();
      apply();
    },
  });
  const from = input('from', 'YYYY-MM-DD or 30d'), to = input('to', 'YYYY-MM-DD hh:mm');
  const month = calendar((first, last) => {
    from.value = `${first} 00:00:00`;
    to.value = `${daysAfter(last, 1)} 00:00:00`;
  });
  const inZone = h('span', { class: 'quiet' });
  const presets = [...[...periods].map(([key, { label }]) => [key, label]), ['all', 'Any time']]
    .map(([period, label]) => button(label, () => done({ period, from: null, to: null }), { id: `period-${period}` }));
  const menu = dropdown('period', 'Period', [
    h('div', { class: 'presets' }, presets),
    h('div', { class: 'custom' }, month.element,
      h('div', { class: 'field' }, h('label', { for: 'from' }, 'From'), from),
      h('div', { class: 'field' }, h('label', { for: 'to' }, 'Before'), to),
      h('div', { class: 'head' }, inZone, button('Apply', apply, { id: 'apply', class: 'primary' }))),
  ], reset);

  function reset() {
    for (const bound of [from, to]) {
      bound.value = shown(params.get(bound.id) ?? '');
      bound.removeAttribute('aria-invalid');
    }
    /** @param {HTMLInputElement} bound */
    const time = (bound) => /^\d{4}-/.test(bound.value) ? Date.parse(params.get(bound.id) ?? '') : Number.NaN;
    const first = dayOf(time(from)), today = dayOf(Date.now());
    month.show({ first, last: first && (dayOf(time(to) - 1) || today), today });
    fill(inZone, zone());
  }

  /**
   * An input cannot show every time exactly, such as one in the hour that repeats when the clocks go back. One that was
   * not edited therefore keeps its original value.
   * @param {HTMLInputElement} bound
   */
  function read({ id, value }) {
    const original = params.get(id) ?? '';
    return (value === shown(original) ? original : typed(value.trim())) || null;
  }

  function apply() {
    done({ from: read(from), to: read(to), period: read(from) || read(to) ? null : 'all' });
  }

  /** @param {Changes} changes */
  function done(changes) {
    menu.close();
    choose(changes);
  }

  return {
    element: menu.element,
    /** @param {URLSearchParams} address */
    show(address) {
      params = address;
      menu.close();
      fill(menu.toggle, describe(params));
      menu.toggle.setAttribute('aria-label', `Period: ${describe(params)}`);
    },
    /** @param {'from' | 'to'} name */
    blame(name) {
      menu.open();
      const bound = name === 'from' ? from : to;
      bound.setAttribute('aria-invalid', 'true');
      bound.focus();
    },
  };
}
