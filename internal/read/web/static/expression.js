// Reads and extends the text of a search. Only the server says what an expression means, and whether it is valid.

/**
 * @typedef {object} Term A word, a phrase or a field with its value, as far as it has been typed.
 * @property {number} start Where it starts in the text, with its minus sign.
 * @property {number} end
 * @property {boolean} outermost Whether it stands in no parentheses, and after no NOT.
 * @property {boolean} negated Whether it is excluded, by its own sign or by those around it.
 * @property {string} field It is empty for a word or a phrase.
 * @property {boolean} inherited Whether the field stands before its parentheses.
 * @property {string} value Without quotes and escapes.
 * @property {boolean} exact False for a prefix and for a comparison.
 */

// These follow the grammar in internal/model/search, but accept a text that is half typed.
const quotedText = String.raw`"(?:\\.|[^"\\])*\\?"?`;
const fieldName = String.raw`(?:detail|attribute)\.(?:${quotedText}|[^\s():<>]+)|[\p{L}_][\p{L}\p{N}_.\-]*`;
const tokens = new RegExp(String.raw`\)|(?=\S)-?(?:(?<field>${fieldName})(?<operator>:?[<>]=?|:))?(?<value>\(|${quotedText}\*?|[^\s()]*)`, 'gisu');

/** @param {string} typed */
const unquoted = (typed) => typed.replace(/^((?:detail\.|attribute\.)?)"((?:\\.|[^"\\])*)"?/is,
  (_, before, inside) => before + inside.replace(/\\(["\\])/g, '$1'));

/**
 * Splits any text into its terms. Alternatives says whether there is an OR outside all parentheses.
 * @param {string} expression
 */
export function scan(expression) {
  /** @type {Term[]} */
  const terms = [];
  // A group such as -action:(A OR B) gives its sign and its field to the terms in it.
  const groups = [{ negated: false, field: '' }];
  let alternatives = false, not = false;
  for (const { 0: token, index: start, groups: parts } of expression.matchAll(tokens)) {
    const depth = groups.length - 1, { field: own, operator = ':', value = '' } = parts ?? {};
    const negated = (groups[depth].negated !== token.startsWith('-')) !== not, field = own ? unquoted(own) : groups[depth].field;
    if (token === ')') groups.length = Math.max(1, depth);
    else if (value === '(') groups.push({ negated, field });
    else if (token === 'OR') alternatives ||= depth === 0;
    else if (token !== 'AND' && token !== 'NOT') {
      terms.push({
        start, end: start + token.length, outermost: depth === 0 && !not, negated, field, inherited: !own && field !== '',
        value: unquoted(value), exact: operator === ':' && !value.endsWith('*'),
      });
    }
    not = token === 'NOT' && !not;
  }
  return { terms, alternatives };
}

/** @param {string} text */
const inQuotes = (text) => `"${text.replace(/["\\]/g, '\\$&')}"`;

/** @param {string} value */
const valueText = (value) => /^[\p{L}\p{N}_][\p{L}\p{N}_.@/-]*$/u.test(value) && !/^(OR|AND|NOT)$/.test(value) ? value : inQuotes(value);

/**
 * Writes the name of a field. A key of detail may be any text.
 * @param {string} field
 */
export const fieldText = (field) => field.replace(/^(detail\.|attribute\.)(.*[^\w.-].*)$/s, (_, before, key) => before + inQuotes(key));

/**
 * Writes the term that matches exactly this value.
 * @param {string} field
 * @param {string} value
 */
export const term = (field, value) => `${fieldText(field)}:${valueText(value)}`;

/** @param {string[]} terms */
export const anyOf = (terms) => terms.length > 1 ? `(${terms.join(' OR ')})` : terms.join('');

/**
 * Joins expressions so that all must match.
 * @param {string[]} expressions
 */
export function allOf(expressions) {
  const parts = expressions.map((part) => part.trim()).filter(Boolean);
  return parts.map((part) => parts.length > 1 && scan(part).alternatives ? `(${part})` : part).join(' ');
}

/**
 * Returns the terms that every result must match, or must fail to match.
 * @param {string} expression
 */
export function required(expression) {
  const { terms, alternatives } = scan(expression);
  return alternatives ? [] : terms.filter(({ outermost, exact }) => outermost && exact);
}

/**
 * Narrows an expression to a value, or excludes the value. If it already requires either, that term makes way.
 * @param {string} expression
 * @param {string} field
 * @param {string} value
 * @param {boolean} exclude
 */
export function narrowed(expression, field, value, exclude) {
  const added = `${exclude ? '-' : ''}${term(field, value)}`;
  const old = required(expression).find((found) => found.field === field && found.value === value);
  return old ? expression.slice(0, old.start) + added + expression.slice(old.end) : allOf([expression, added]);
}
