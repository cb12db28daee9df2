// The input for the expression, with its list of suggestions.
import { fill, h, shorten, text } from './dom.js';
import { fieldText, scan } from './expression.js';

/**
 * An input drops line breaks, which an id may have, so they are shown as symbols.
 * @param {string} expression
 */
const oneLine = (expression) => expression.replaceAll('\n', '␊').replaceAll('\r', '␍');

/** @param {import('./suggest.js').Suggester} suggester */
export function searchBox(suggester) {
  /** @type {import('./suggest.js').Suggestion[]} */
  let suggestions = [];
  let active = -1, original = '', open = false;

  const list = h('ul', {
    id: 'suggestions', class: 'card floating', role: 'listbox', 'aria-label': 'Suggestions', tabindex: -1, hidden: true,
    onmousedown: (mouse) => mouse.preventDefault(), // so that the focus stays in the input
  });
  const input = h('input', {
    id: 'q', role: 'combobox', 'aria-label': 'Search', 'aria-autocomplete': 'list', 'aria-controls': list.id, 'aria-expanded': 'false',
    placeholder: 'An id, a word, or field:value', spellcheck: 'false', autocapitalize: 'off', enterkeyhint: 'search',
    oninput: () => {
      input.removeAttribute('aria-invalid');
      suggest();
    },
    onclick: () => suggest(), onblur: close, onkeydown,
  });

  /** Returns the term at the caret, which is empty between two terms. */
  function typing() {
    const caret = input.selectionEnd ?? 0;
    return scan(input.value).terms.find(({ start, end }) => start < caret && caret <= end) ?? { start: caret, end: caret, field: '', value: '', inherited: false };
  }

  /** @param {string} [keep] The suggestion that stays active, when values arrive late. */
  function suggest(keep) {
    const { field, value, inherited } = typing();
    open = true;
    suggestions = suggester.suggest(field, value, () => open && suggest(suggestions[active]?.insert))
      .map((each) => inherited ? { ...each, insert: each.insert.slice(fieldText(field).length + 1) } : each);
    fill(list, suggestions.map(({ insert, about }, i) => h('li', { id: `suggestion-${i}`, role: 'option', onclick: () => accept(i) },
      h('code', null, text(shorten(insert, 120))), about && h('span', { class: 'quiet' }, text(about)))));
    point(suggestions.findIndex(({ insert }) => insert === keep));
  }

  function close() {
    open = false;
    suggestions = [];
    point(-1);
  }

  /** @param {number} index */
  function point(index) {
    active = index;
    list.hidden = suggestions.length === 0;
    input.setAttribute('aria-expanded', String(!list.hidden));
    for (const [i, option] of [...list.children].entries()) option.setAttribute('aria-selected', String(i === active));
    if (active < 0) return input.removeAttribute('aria-activedescendant');
    input.setAttribute('aria-activedescendant', `suggestion-${active}`);
    list.children[active].scrollIntoView({ block: 'nearest' });
  }

  /** @param {number} index */
  function accept(index) {
    const { start, end } = typing(), { insert } = suggestions[index], whole = !insert.endsWith(':');
    const space = whole && !/^[\s)]/.test(input.value.slice(end)) ? ' ' : '';
    original += insert;
    input.setRangeText(oneLine(insert) + space, start < end && input.value[start] === '-' ? start + 1 : start, end, 'end');
    input.removeAttribute('aria-invalid');
    if (whole) close();
    else suggest();
  }

  /** @param {KeyboardEvent} press */
  function onkeydown(press) {
    if (press.isComposing || press.altKey || press.ctrlKey || press.metaKey) return;
    const step = { ArrowDown: 1, ArrowUp: -1 }[press.key];
    if (step) {
      if (!open) suggest();
      // One stop in the round is the typed text itself.
      const stops = suggestions.length + 1;
      point((active + 1 + step + stops) % stops - 1);
    } else if (active >= 0 && (press.key === 'Enter' || (press.key === 'Tab' && !press.shiftKey))) accept(active);
    else {
      if (['Escape', 'Enter', 'ArrowLeft', 'ArrowRight', 'Home', 'End'].includes(press.key)) close();
      return;
    }
    press.preventDefault();
  }

  const value = () => /[\n\r]/.test(original) ? input.value.replaceAll('␊', '\n').replaceAll('␍', '\r') : input.value;

  return {
    element: h('div', { class: 'searchbox' }, input, list),
    value,
    /** @param {string} expression */
    show(expression) {
      close();
      input.removeAttribute('aria-invalid');
      if (expression !== value().trim()) input.value = oneLine(expression);
      original = expression;
    },
    /**
     * Marks the input as refused, and puts the caret at the fault.
     * @param {string} [refused] The part of its text that the server was sent as q.
     * @param {number} [position] In that, as the server counts: in characters, from 1.
     */
    blame(refused = '', position) {
      input.setAttribute('aria-invalid', 'true');
      input.focus();
      const start = value().lastIndexOf(refused.trim());
      if (!position || start < 0) return;
      const at = start + [...refused].slice(0, position - 1).join('').trimStart().length;
      input.setSelectionRange(at, at);
    },
  };
}

/**
 * Shows an expression with a mark on one character, or after its end.
 * @param {string} expression
 * @param {number} position In characters, from 1.
 */
export function markedAt(expression, position) {
  const characters = [...expression];
  return h('pre', { class: 'syntax', dir: 'ltr' }, text(characters.slice(0, position - 1).join('')),
    h('mark', null, text(characters[position - 1] ?? ' ')), text(characters.slice(position).join('')));
}
