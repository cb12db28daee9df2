// The page of alerts: the open ones, then those that were acknowledged.
import { about, acknowledgement, alertMarks, drawAlert, extent, heading } from './alert.js';
import { abandoned, json, latest, may } from './api.js';
import { button, fill, h, loading, options, refill, text } from './dom.js';
import { pager } from './letters.js';
import { panel } from './panel.js';
import { notice, problem } from './problem.js';
import { changed, current, go, link } from './route.js';
import { sentence } from './sentence.js';
import { periods, shown, zone } from './time.js';

const pageSize = 20;
const severities = [['', 'Any severity'], ['critical', 'Critical'], ['error', 'Error'], ['warning', 'Warning'], ['info', 'Info']];
const times = [['', 'Any time'], ...[...periods].map(([name, { label }]) => [name, label])];

/**
 * Returns the address of another selection, at its first pages.
 * @param {Changes} changes
 */
const selecting = (changes) => changed(current(), { alert: null, cursor: null, acknowledgedCursor: null, ...changes });

/**
 * Asks in a dialog for the note. The answer is null if the reader thinks better of it.
 * @param {HTMLElement} parent
 * @param {Api.Alert} alert
 * @returns {Promise<string | null>}
 */
function askForNote(parent, alert) {
  return new Promise((resolve) => {
    const note = h('input', { id: 'note', maxlength: 1000, autocomplete: 'off' });
    /** @param {SubmitEvent} submit */
    const onsubmit = (submit) => {
      submit.preventDefault();
      dialog.close('yes');
    };
    const dialog = h('dialog', { class: 'card confirm', 'aria-label': 'Acknowledge this alert' }, h('form', { onsubmit },
      h('h2', null, 'Acknowledge this alert?'),
      h('p', null, h('strong', null, heading(alert))),
      h('p', null, 'This is recorded under your name, and cannot be undone. The note cannot be erased, so keep personal data out of it.'),
      h('div', { class: 'field' }, h('label', { for: 'note' }, 'Note (optional)'), note),
      h('div', { class: 'row' }, button('Cancel', () => dialog.close()), h('button', { id: 'confirm', class: 'primary' }, 'Acknowledge'))));
    dialog.addEventListener('close', () => {
      dialog.remove();
      resolve(dialog.returnValue === 'yes' ? note.value : null);
    });
    parent.appendChild(dialog).showModal();
  });
}

/**
 * @param {Api.Reader} reader
 * @returns {Page}
 */
export function alertsPage(reader) {
  /** @type {string | undefined} The address that the lists were fetched for. */
  let listed;
  const title = h('h1', { tabindex: -1 }, 'Alerts'), caption = h('span', { class: 'quiet', role: 'status' }), outcome = h('div', { id: 'outcome' });
  /** @type {(id: string, label: string, choices: string[][]) => HTMLSelectElement} */
  const choice = (id, label, choices) => {
    const select = h('select', { id, 'aria-label': label, onchange: () => go(selecting({ [id]: select.value || null })) }, options(choices));
    return select;
  };
  const severity = choice('severity', 'Severity', severities), period = choice('period', 'Fired', times);
  const side = panel({
    title: 'Alert', parameter: 'alert', path: 'alerts', fallback: title,
    draw: (/** @type {Api.Alert} */ alert) => drawAlert(alert, acknowledger(alert)),
  });
  const lists = [
    list('open', 'Open', false, 'cursor', 'No open alerts'),
    list('acknowledged', 'Acknowledged', true, 'acknowledgedCursor', 'No acknowledged alerts'),
  ];

  /**
   * @param {string} id
   * @param {string} label
   * @param {boolean} acknowledged
   * @param {string} cursor The parameter that holds the list's cursor in the address.
   * @param {string} empty
   */
  function list(id, label, acknowledged, cursor, empty) {
    const next = latest(), body = h('div', { id }, loading());
    async function load() {
      // Any other parameter is passed on, so that the API refuses a misspelt filter.
      const params = changed(current(), {
        page: null, alert: null, tz: null, own: null, period: null, acknowledgedCursor: null, acknowledged, limit: pageSize,
        cursor: current().get(cursor), from: current().get('period') ?? current().get('from'),
      });
      body.setAttribute('aria-busy', 'true');
      try {
        /** @type {Api.AlertPage} */
        const { alerts, nextCursor, warnings = [] } = await json('alerts', params, { signal: next() });
        refill(body, title, warnings.map((warning) => notice('warn', 'This list is incomplete', h('p', null, text(warning)))),
          alerts.length > 0 ? h('ol', { class: 'events alerts' }, alerts.map(row)) : h('div', { class: 'blank' }, h('strong', null, empty),
            !acknowledged && h('p', null, reader.scope ? 'You see an alert only if all its events are in your scope.' : 'Alerts come from the rules that the operator has set.')),
          pager(cursor, `Pages of ${id} alerts`, nextCursor));
      } catch (error) {
        if (abandoned(error)) return;
        refill(body, title, problem(error, { retry: refresh }));
      }
      body.removeAttribute('aria-busy');
    }
    return { load, element: h('section', { class: 'card results' }, h('div', { class: 'head' }, h('h2', null, label)), body) };
  }

  function refresh() {
    const rule = current().get('rule');
    fill(caption, `As of ${shown(new Date().toISOString())} (${zone()})`,
      rule !== null && [', by the rule ', text(rule), '. ', link(selecting({ rule: null }), 'Show all rules', { id: 'all-rules' })]);
    for (const { load } of lists) load();
  }

  /** @param {Api.Alert} alert */
  const acknowledger = (alert) => !alert.acknowledged && may(reader, 'admin') && button('Acknowledge', () => acknowledge(alert), { class: 'acknowledge' });

  /** @param {Api.Alert} alert */
  async function acknowledge(alert) {
    const note = await askForNote(outcome, alert);
    if (note === null) return;
    /** @type {Child} */
    let said;
    try {
      /** @type {Api.Alert} */
      const after = await json(`alerts/${alert.alertId}/acknowledge`, '', { method: 'POST', body: { note } });
      const ours = after.acknowledgement?.by === reader.name && (after.acknowledgement.note ?? '') === note.trim();
      said = notice(ours ? 'good' : 'warn', ours ? 'Acknowledged' : 'It had been acknowledged already, so your note was not kept', h('p', null, heading(after)));
    } catch (error) {
      if (abandoned(error)) return;
      said = problem(error);
    }
    if (!outcome.isConnected) return;
    go(changed(current(), { alert: null }), { reload: true });
    fill(outcome, said);
    outcome.scrollIntoView({ block: 'nearest' });
  }

  /** @param {Api.Alert} alert */
  function row(alert) {
    const { alertId, rule, firedAt, events } = alert;
    return h('li', null,
      link(changed(current(), { alert: alertId }), h('time', { datetime: firedAt }, shown(firedAt)),
        { id: `alert-${alertId}`, class: 'when', title: 'Show this alert with its events' }),
      h('div', { class: 'what' },
        h('p', null, h('strong', null, heading(alert)), about(alert)),
        events.length > 0 && sentence(events[0]),
        h('p', { class: 'quiet' }, link(selecting({ rule }), text(rule), { class: 'rule', title: 'Only the alerts of this rule' }), ' · ', extent(alert)),
        alert.acknowledgement && h('p', { class: 'quiet' }, 'Acknowledged ', acknowledgement(alert.acknowledgement))),
      alertMarks(alert, acknowledger(alert)));
  }

  return {
    element: [
      h('div', { class: 'head' }, h('div', { class: 'title' }, title, caption),
        h('div', { class: 'row alert-filters' }, severity, period, button('Refresh', refresh, { id: 'refresh' }))),
      outcome, lists.map(({ element }) => element), side.element],
    show(params, reload) {
      const wanted = String(changed(params, { alert: null }));
      if (reload || wanted !== listed) {
        listed = wanted;
        severity.value = params.get('severity') ?? '';
        period.value = params.get('period') ?? '';
        fill(outcome);
        refresh();
      }
      side.show(params.get('alert'));
    },
  };
}
