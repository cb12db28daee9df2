// The address holds all that is on show, so that it can be bookmarked and sent on.
import { h } from './dom.js';

export const current = () => new URLSearchParams(location.search);

// changed copies params. A change may be a list, and null removes the parameter.
export function changed(params, changes) {
  const copy = new URLSearchParams(params);
  for (const [name, values] of Object.entries(changes)) {
    copy.delete(name);
    for (const value of [values ?? []].flat()) copy.append(name, value);
  }
  return copy;
}

// fresh starts anew, and keeps only how the reader likes things shown.
export function fresh(changes) {
  return changed('', { tz: current().get('tz'), own: current().get('own'), ...changes });
}

// go shows an address. With reload, it is read again even if it is on show already.
export function go(params, { state = null, reload = false } = {}) {
  history[String(params) === String(current()) ? 'replaceState' : 'pushState'](state, '', `?${params}`);
  dispatchEvent(new CustomEvent('route', { detail: { reload } }));
}

// link is a real link, so that it can be copied too.
export function link(params, label, { state, ...attributes } = {}) {
  const onclick = (click) => {
    if (click.ctrlKey || click.metaKey || click.shiftKey || click.altKey) return;
    click.preventDefault();
    go(new URLSearchParams(click.currentTarget.search), { state });
  };
  return h('a', { href: `?${params}`, onclick, ...attributes }, label);
}
