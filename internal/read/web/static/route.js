// The address holds the whole state of the page, so that it can be bookmarked and shared.
import { h } from './dom.js';

export const current = () => new URLSearchParams(location.search);

/**
 * Returns a copy of params with the changes made.
 * @param {URLSearchParams | string} params
 * @param {Changes} changes
 */
export function changed(params, changes) {
  const copy = new URLSearchParams(params);
  for (const [name, values] of Object.entries(changes)) {
    copy.delete(name);
    for (const value of [values ?? []].flat()) copy.append(name, String(value));
  }
  return copy;
}

/**
 * Returns the parameters of a new search. Of the current ones it keeps only the reader's display preferences.
 * @param {Changes} changes
 */
export function fresh(changes) {
  return changed('', { tz: current().get('tz'), own: current().get('own'), ...changes });
}

/**
 * Navigates to an address. With reload, its data is fetched again even if the address has not changed.
 * @param {URLSearchParams} params
 * @param {{ state?: unknown, reload?: boolean }} [options]
 */
export function go(params, { state = null, reload = false } = {}) {
  history[String(params) === String(current()) ? 'replaceState' : 'pushState'](state, '', `?${params}`);
  dispatchEvent(new CustomEvent('route', { detail: { reload } }));
}

/**
 * Makes a real link, so that it can also be copied or opened in a new tab.
 * @param {URLSearchParams} params
 * @param {Child} label
 * @param {Attributes} [attributes] Of these, state goes into the history entry.
 */
export function link(params, label, { state, ...attributes } = {}) {
  /** @param {MouseEvent} click */
  const onclick = (click) => {
    if (click.ctrlKey || click.metaKey || click.shiftKey || click.altKey) return;
    click.preventDefault();
    go(new URLSearchParams(/** @type {HTMLAnchorElement} */ (click.currentTarget).search), { state });
  };
  return h('a', { href: `?${params}`, onclick, ...attributes }, label);
}
