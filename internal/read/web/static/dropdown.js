// A button that opens a small sheet below itself.
import { button, h } from './dom.js';

/**
 * The sheet closes on Escape, and when the focus or a click goes elsewhere.
 * @param {string} id The button's.
 * @param {string} label
 * @param {Child} content
 * @param {() => void} [onopen]
 */
export function dropdown(id, label, content, onopen) {
  const sheet = h('div', { id: `${id}-sheet`, class: 'card floating', role: 'group', 'aria-label': label, tabindex: -1, hidden: true }, content);
  const toggle = button(label, () => show(sheet.hidden === true), { id, 'aria-expanded': 'false', 'aria-controls': sheet.id });
  const element = h('div', {
    class: 'dropdown',
    onkeydown: ({ key }) => key === 'Escape' && close(),
    onfocusout: ({ relatedTarget }) => relatedTarget && elsewhere(relatedTarget),
  }, toggle, sheet);

  /** @param {EventTarget | null} target */
  const elsewhere = (target) => element.contains(/** @type {Node | null} */ (target)) || show(false);
  /** @param {PointerEvent} pointer */
  const onpointerdown = ({ target }) => elsewhere(target);

  /** @param {boolean} open */
  function show(open) {
    sheet.hidden = !open;
    toggle.setAttribute('aria-expanded', String(open));
    if (!open) return document.removeEventListener('pointerdown', onpointerdown);
    document.addEventListener('pointerdown', onpointerdown);
    onopen?.();
  }

  function close() {
    if (sheet.contains(document.activeElement)) toggle.focus();
    show(false);
  }

  return { element, toggle, open: () => show(true), close };
}
