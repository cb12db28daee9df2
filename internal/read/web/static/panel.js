// A side panel for the one thing that a parameter of the address names.
import { abandoned, json, latest } from './api.js';
import { button, fill, h, loading, refill } from './dom.js';
import { problem } from './problem.js';
import { changed, current, go } from './route.js';

export const section = (title, ...content) => h('section', null, h('h3', null, title), content);

// On closing, the focus goes to the link with the id PARAMETER-ID, or else to fallback.
export function panel({ title, parameter, path, draw, fallback }) {
  let shown = null;
  const next = latest();
  const dismiss = () => go(changed(current(), { [parameter]: null }), { state: history.state });
  const close = button('Close', dismiss, { id: 'close' });
  const body = h('div', { class: 'body' });
  const element = h('dialog', {
    class: 'panel', 'aria-label': title,
    onclose: () => shown !== null && !element.open && dismiss(), // by Escape
    onmousedown: ({ target }) => target === element && dismiss(), // on the backdrop
  }, h('div', { class: 'sheet' }, h('div', { class: 'head' }, h('h2', null, title), close), body));

  async function load() {
    refill(body, close, loading());
    try {
      fill(body, draw(await json(`${path}/${encodeURIComponent(shown)}`, '', { signal: next() })));
    } catch (error) {
      if (!abandoned(error)) fill(body, problem(error, { retry: load }));
    }
  }

  return {
    element,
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
      load();
    },
  };
}
