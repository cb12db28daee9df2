// Builds the page from elements and text nodes. Nothing here parses markup.

// h makes an element. Children may be nested in arrays, and absent ones are skipped.
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith('on')) element.addEventListener(name.slice(2), value);
    else if (present(value)) element.setAttribute(name, value === true ? '' : value);
  }
  return fill(element, children);
}

export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of children.flat(Infinity)) if (present(child)) element.append(child);
  return element;
}

const present = (value) => value !== undefined && value !== null && value !== false;

// Characters that reorder their neighbours or cannot be seen.
const unseen = /[\p{Cc}\p{Default_Ignorable_Code_Point}\u2028\u2029]/u;
// Joiners and variation selectors are part of scripts and emoji. After ASCII, only a keycap needs one.
const spelling = /(?<=[^\0-\x7f])[\u180e\u200c\u200d\p{Variation_Selector}]|\ufe0f\u20e3/u;
const inText = new RegExp(`(?!${spelling.source})(${unseen.source})`, 'u');
const inProse = new RegExp(`(?![\t\n\r])${inText.source}`, 'u');

// text shows what a producer wrote, so that it cannot disguise itself or the words around it.
export function text(value) {
  return h('bdi', null, spelledOut(value));
}

// prose is text that names nothing, and may have tabs and lines.
export function prose(value) {
  return h('bdi', null, spelledOut(value, inProse));
}

export function spelledOut(value, pattern = inText) {
  return String(value).split(pattern).map((part, i) => i % 2 === 0 ? part
    : h('span', { class: 'unseen' }, 'U+' + part.codePointAt(0).toString(16).toUpperCase().padStart(4, '0')));
}

export function shorten(value, most) {
  return value.length > most ? value.slice(0, most).toWellFormed() + '…' : value;
}

export const words = (name) => name.toLowerCase().replaceAll('_', ' ');
export const number = (n) => n.toLocaleString('en');
export const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;

export const button = (label, onclick, attributes) => h('button', { type: 'button', onclick, ...attributes }, label);
export const mark = (tone, label) => h('span', { class: `mark ${tone}` }, label);
export const loading = () => h('p', { class: 'blank', role: 'status' }, 'Loading…');

export function options(choices, selected) {
  return choices.map(([value, label]) => h('option', { value, selected: value === selected }, label));
}

// facts lists [name, value] pairs, without those that have no value.
export function facts(pairs) {
  return h('dl', { class: 'facts' }, pairs.filter(([, value]) => present(value))
    .map(([name, value]) => [h('dt', null, name), h('dd', null, value)]));
}

// refill is fill for an element that may hold the focus, which then goes to fallback.
export function refill(element, fallback, ...children) {
  const focused = element.contains(document.activeElement);
  fill(element, children);
  if (focused) fallback.focus({ preventScroll: true });
}
