// A side panel that shows the event or dead letter whose id is in the address.
import { abandoned, json, latest } from './api.js';
import { button, fill, h, loading, refill } from './dom.js';
import { problem } from './problem.js';
import { changed, current, go } from './route.js';

/** @type {(title: string, ...content: Child[]) => HTMLElement} */
export const section = (title, ...content) => h('section', null, h('h3', null, title), content);

/**
 * Makes a panel that fetches PATH/ID and draws it. When it closes, the focus goes to the link with the id PARAMETER-ID, or
 * else to fallback.
 * @template T
 * @param {{ title: string, parameter: string, path: string, draw: (item: T) => Child, fallback: HTMLElement }} options
 */
export function panel({ title, parameter, path, draw, fallback }) {
  /** @type {string | null} */
  let shown = null;
  const next = latest();
  const dismiss = () => go(changed(current(), { [parameter]: null }), { state: history.state });
  const close = button('Close', dismiss, { id: 'close' });
  const body = h('div', { class: 'body' });
  /** @type {HTMLDialogElement} */
  const element = h('dialog', {
    class: 'panel', 'aria-label': title,
    onclose: () => shown !== null && !element.open && dismiss(), // by Escape
    onmousedown: ({ target }) => target === element && dismiss(), // on the backdrop
  }, h('div', { class: 'sheet' }, h('div', { class: 'head' }, h('h2', null, title), close), body));

  /** @param {string} id */
  async function load(id) {
    refill(body, close, loading());
    try {
      fill(body, draw(await json(`${path}/${encodeURIComponent(id)}`, '', { signal: next() })));
    } catch (error) {
      if (!abandoned(error)) fill(body, problem(error, { retry: () => load(id) }));
    }
  }

  return {
    element,
    /** @param {string | null} id */
    show(id) {
      if (id === shown) return;
      const before = shown;
      shown = id;
      if (id === null) {
        next();
        element.close();
        fill(body);
        (document.getElementById(`${parameter}-${before}`) ?? fallback).focus();
        return;
      }
      if (!element.open) element.showModal();
      load(id);
    },
  };
}
