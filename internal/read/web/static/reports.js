// The page that lists the reports, and downloads one for a period.
import { abandoned, json, latest, may } from './api.js';
import { button, capitalised, fill, h, loading, mark, prose, text } from './dom.js';
import { downloader } from './download.js';
import { notice, problem } from './problem.js';

/**
 * @typedef {{ name: string, title: string, description?: string, supports?: string[], parameters?: Record<string, string>,
 *   notApplicable?: string }} Report
 */

/**
 * A report is whole only if it ends like this.
 * @type {Record<string, RegExp>}
 */
const endings = { html: /<\/html>\n$/, csv: /,"none"\r\n$/ };

const day = 86_400_000;
/** @param {number} time */
const date = (time) => new Date(time).toISOString().slice(0, 10);

/** @type {(label: string, input: HTMLInputElement) => HTMLElement} */
const field = (label, input) => h('div', { class: 'field' }, h('label', { for: input.id }, label), input);

/**
 * @param {Report} report
 * @param {boolean} allowed
 */
function card({ name, title, description, supports = [], parameters = {}, notApplicable }, allowed) {
  const status = h('div'), download = downloader(status, 'This report cannot be made');
  // What is held about a person is asked for from the start of the log.
  const first = h('input', { id: `${name}-from`, type: 'date', max: '9998-12-31', value: !('person' in parameters) && date(Date.now() - 30 * day) });
  const last = h('input', { id: `${name}-to`, type: 'date', max: '9998-12-31' });
  const inputs = Object.entries(parameters).map(([key, help]) =>
    h('input', { id: `${name}-value-${key}`, name: key, required: true, spellcheck: 'false', title: help, placeholder: key === 'person' ? 'CUSTOMER/cust-42' : help }));
  /** @param {string} format */
  const action = (format) => {
    const from = button(format === 'html' ? 'Download page' : 'Download CSV', () => {
      if (![first, last, ...inputs].every((input) => input.reportValidity())) return;
      const params = new URLSearchParams([['format', format], ...inputs.map((input) => [input.name, input.value.trim()])]);
      if (first.value) params.set('from', first.value);
      if (last.value) params.set('to', date(last.valueAsNumber + day));
      download({ path: `reports/${name}`, params, name: `${name}-${date(Date.now())}.${format}`, ending: endings[format], from });
    }, { id: `${name}-${format}`, 'aria-describedby': `${name}-title` });
    return from;
  };
  return h('section', { id: `report-${name}`, class: 'card tile report' },
    h('div', { class: 'title' }, h('h2', { id: `${name}-title` }, text(title)), notApplicable && mark('warn', 'Does not apply')),
    description && h('p', null, prose(description)),
    notApplicable && h('p', null, text(capitalised(notApplicable)), '. Only events from under another catalogue could match.'),
    h('ul', { class: 'quiet' }, supports.map((control) => h('li', null, text(control)))),
    allowed && h('div', { class: 'row' }, inputs.map((input) => field(capitalised(input.name), input)),
      field('First day (UTC)', first), field('Last day (UTC)', last), action('html'), action('csv')),
    status);
}

/**
 * @param {Api.Reader} reader
 * @returns {Page}
 */
export function reportsPage(reader) {
  const next = latest(), list = h('div', { id: 'reports' }, loading()), allowed = may(reader, 'auditor');

  async function show() {
    try {
      /** @type {{ reports: Report[] }} */
      const { reports } = await json('reports', '', { signal: next() });
      fill(list, reports.map((report) => card(report, allowed)));
    } catch (error) {
      if (!abandoned(error)) fill(list, problem(error, { retry: show }));
    }
  }

  return {
    element: [
      h('div', { class: 'title' }, h('h1', { tabindex: -1 }, 'Reports'),
        h('span', { class: 'quiet' }, 'A report is evidence, and no certification. Leave a day empty for no limit.')),
      !allowed && notice('plain', 'Making a report needs the role auditor'),
      list,
    ],
    show,
  };
}
