// Builds the page from elements and text nodes. Nothing here parses markup.

/**
 * Makes an element.
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag
 * @param {Attributes | null} [attributes]
 * @param {...Child} children
 */
export function h(tag, attributes, ...children) {
  const element = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes ?? {})) {
    if (name.startsWith('on')) element.addEventListener(name.slice(2), /** @type {EventListener} */ (value));
    else if (present(value)) element.setAttribute(name, value === true ? '' : String(value));
  }
  return fill(element, children);
}

/**
 * Replaces the content of an element.
 * @template {Element} E
 * @param {E} element
 * @param {...Child} children
 */
export function fill(element, ...children) {
  element.replaceChildren();
  for (const child of /** @type {unknown[]} */ (children).flat(Infinity)) {
    if (present(child)) element.append(child instanceof Node ? child : String(child));
  }
  return element;
}

/** @param {unknown} value */
const present = (value) => value !== undefined && value !== null && value !== false;

// Characters that reorder their neighbours or cannot be seen.
const unseen = /[\p{Cc}\p{Default_Ignorable_Code_Point}\u2028\u2029]/u;
// Scripts and emoji need joiners and variation selectors, so those are left alone after a character
// beyond ASCII, and in a keycap emoji.
const spelling = /(?<=[^\0-\x7f])[\u180e\u200c\p{Variation_Selector}\u200d]|\ufe0f\u20e3/u;
const inText = new RegExp(`(?!${spelling.source})(${unseen.source})`, 'u');
const inProse = new RegExp(`(?![\t\n\r])${inText.source}`, 'u');

/**
 * Shows text that a producer wrote. Invisible characters are spelled out, and the text cannot change the direction of the
 * words around it.
 * @param {string | number} value
 */
export function text(value) {
  return h('bdi', null, spelledOut(value));
}

/**
 * Is like text, but keeps tabs and line breaks. Use it for free text, never for a name or an id.
 * @param {string} value
 */
export function prose(value) {
  return h('bdi', null, spelledOut(value, inProse));
}

/**
 * Replaces each character that matches the pattern with its code point, such as U+202E.
 * @param {string | number} value
 * @param {RegExp} [pattern]
 */
export function spelledOut(value, pattern = inText) {
  return String(value).split(pattern).map((part, i) => i % 2 === 0 ? part
    : h('span', { class: 'unseen' }, `U+${part.codePointAt(0)?.toString(16).toUpperCase().padStart(4, '0')}`));
}

/**
 * @param {string} value
 * @param {number} most
 */
export function shorten(value, most) {
  return value.length > most ? `${value.slice(0, most).toWellFormed()}…` : value;
}

/** @param {string} name */
export const words = (name) => name.toLowerCase().replaceAll('_', ' ');
/** @param {string} sentence */
export const capitalised = (sentence) => sentence.charAt(0).toUpperCase() + sentence.slice(1);
/** @param {number} n */
export const number = (n) => n.toLocaleString('en');
/** @type {(n: number, noun: string) => string} */
export const counted = (n, noun) => `${number(n)} ${noun}${n === 1 ? '' : 's'}`;

/** @type {(label: string, onclick: Attributes['onclick'], attributes?: Attributes) => HTMLButtonElement} */
export const button = (label, onclick, attributes) => h('button', { type: 'button', onclick, ...attributes }, label);
/** @type {(tone: Tone, label: string) => HTMLElement} */
export const mark = (tone, label) => h('span', { class: `mark ${tone}` }, label);
export const loading = () => h('p', { class: 'blank', role: 'status' }, 'Loading…');

/**
 * @param {(string | undefined)[][]} choices Pairs of a value and its label.
 * @param {string | null} [selected]
 */
export function options(choices, selected) {
  return choices.map(([value, label]) => h('option', { value, selected: value === selected }, label));
}

/**
 * Lists [name, value] pairs, and leaves out those that have no value.
 * @param {Child[][]} pairs
 */
export function facts(pairs) {
  return h('dl', { class: 'facts' }, pairs.filter(([, value]) => present(value))
    .map(([name, value]) => [h('dt', null, name), h('dd', null, value)]));
}

/**
 * Is like fill, but moves the focus to fallback if it was inside the element.
 * @param {Element} element
 * @param {HTMLElement} fallback
 * @param {...Child} children
 */
export function refill(element, fallback, ...children) {
  const focused = element.contains(document.activeElement);
  fill(element, children);
  if (focused) fallback.focus({ preventScroll: true });
}
