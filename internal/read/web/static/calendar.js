// A month in which to pick a run of days. A day is written 2026-01-31, and has no zone.
import { button, fill, h } from './dom.js';

/**
 * @param {string} day
 * @param {number} days
 */
export const daysAfter = (day, days) => new Date(Date.parse(day) + days * 86_400_000).toISOString().slice(0, 10);

/**
 * Keeps the day of the month, or takes the month's last if it has fewer.
 * @param {string} day
 * @param {number} months
 */
function monthsAfter(day, months) {
  const [year, month, date] = day.split('-').map(Number);
  return new Date(Math.min(Date.UTC(year, month - 1 + months, date), Date.UTC(year, month + months, 0))).toISOString().slice(0, 10);
}

/** @type {(day: string, parts: Intl.DateTimeFormatOptions) => string} */
const spelt = (day, parts) => new Date(day).toLocaleDateString('en-GB', { timeZone: 'UTC', ...parts });

/** @param {(first: string, last: string) => void} pick Is called after each click: the first picks one day, the second a run. */
export function calendar(pick) {
  // Cursor is the day that Tab stops at, and its month is on show. Anchor is the first click of a run.
  let cursor = '', anchor = '', first = '', last = '', today = '';
  const title = h('strong', { 'aria-live': 'polite' });
  const days = h('div', { class: 'days', role: 'group', 'aria-label': 'Days. Arrow keys move, and Page Up and Page Down change the month.', onkeydown });
  /** @type {(label: string, name: string, months: number) => HTMLElement} */
  const turn = (label, name, months) => button(label, () => draw(monthsAfter(cursor, months)), { 'aria-label': name, title: name });
  const element = h('div', { class: 'calendar' },
    h('div', { class: 'months' }, turn('«', 'Previous year', -12), turn('‹', 'Previous month', -1), title, turn('›', 'Next month', 1), turn('»', 'Next year', 12)),
    days);

  /**
   * @param {string} day
   * @param {boolean} [focus]
   */
  function draw(day, focus) {
    cursor = day;
    const start = `${day.slice(0, 8)}01`, blanks = (new Date(start).getUTCDay() + 6) % 7;
    fill(title, spelt(day, { month: 'long', year: 'numeric' }));
    fill(days, 'Mo Tu We Th Fr Sa Su'.split(' ').map((name) => h('span', { class: 'quiet', 'aria-hidden': 'true' }, name)),
      Array.from({ length: 42 }, (_, i) => daysAfter(start, i - blanks)).map((each) => each.slice(0, 7) !== day.slice(0, 7) ? h('span')
        : button(String(Number(each.slice(8))), () => choose(each), {
          id: `day-${each}`, tabindex: each === cursor ? 0 : -1, 'aria-label': spelt(each, { dateStyle: 'full' }),
          'aria-pressed': String(first <= each && each <= last), 'aria-current': each === today && 'date',
        })));
    if (focus) document.getElementById(`day-${day}`)?.focus();
  }

  /** @param {string} day */
  function choose(day) {
    [first, last] = [anchor || day, day].sort();
    anchor = anchor ? '' : day;
    pick(first, last);
    draw(day, true);
  }

  /** @param {KeyboardEvent} press */
  function onkeydown(press) {
    const step = { ArrowLeft: -1, ArrowRight: 1, ArrowUp: -7, ArrowDown: 7 }[press.key], months = { PageUp: -1, PageDown: 1 }[press.key];
    if (press.altKey || press.ctrlKey || press.metaKey || !(step || months)) return;
    press.preventDefault();
    draw(step ? daysAfter(cursor, step) : monthsAfter(cursor, months ?? 0), true);
  }

  return {
    element,
    /** @param {{ first: string, last: string, today: string }} state First and last are empty if no days are picked. */
    show(state) {
      ({ first, last, today } = state);
      anchor = '';
      draw(first || today);
    },
  };
}
