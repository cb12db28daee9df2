// The ledger's state in plain words: a line, which opens to its checkpoint, stamp and witnesses.
import { abandoned, json, latest } from './api.js';
import { capitalised, counted, facts, fill, h, mark, text } from './dom.js';
import { shown, zone } from './time.js';

/**
 * Only a checkpoint whose signature the server has checked makes the ledger sound, whatever state the server names.
 * @param {Api.Ledger} ledger
 * @returns {[Tone, label: string, gist: Child]}
 */
function verdict({ state, halted, problems, signing: { last }, stamping, witnessing }) {
  const why = problems.length > 0 && text(capitalised(problems[0]));
  if (halted.length > 0) return ['bad', `${capitalised(halted.join(' and '))} halted`, why];
  if (state !== 'sound' && state !== 'unsigned') return ['bad', 'Ledger needs attention', why];
  if (state === 'unsigned' || !last) return ['warn', 'Ledger not signed', 'Nothing is signed, so a change to these events could not be proved.'];
  if (!last.signatureChecked) return ['warn', 'Ledger not checked', `Last checkpoint ${shown(last.at)}. This server has no key to check its signature.`];
  const witnessed = witnessing.witnesses.filter((witness) => witness.last?.signatureChecked).length;
  return ['good', 'Ledger sound', [
    `Last checkpoint ${shown(last.at)}`,
    stamping.last?.signatureChecked && stamping.last.at ? `stamped ${shown(stamping.last.at)}` : stamping.last ? 'stamp not verified' : 'no time stamp',
    witnessed > 0 ? `cosigned by ${witnessed} ${witnessed === 1 ? 'witness' : 'witnesses'}`
      : witnessing.witnesses.some((witness) => witness.last) ? 'cosignatures not verified' : 'no witness',
  ].join(' · ')];
}

/**
 * @param {Api.Signature | null} last
 * @param {boolean} configured
 */
function signature(last, configured) {
  if (!last) return configured ? 'None yet' : 'None is set up';
  return `${last.at ? `${shown(last.at)}, for` : 'For'} ${counted(last.size, 'statement')}${last.signatureChecked ? '' : ' (not verified)'}`;
}

/** @param {Api.Ledger} ledger */
function particulars({ problems, unsealed, signing, stamping, witnessing }) {
  return [
    problems.length > 0 && h('ul', { class: 'notice bad' }, problems.map((problem) => h('li', null, text(capitalised(problem))))),
    facts([
      ['Last checkpoint', signature(signing.last, signing.configured)],
      ['Waiting for one', signing.last && unsealed > 0 && `${unsealed >= 10_000 ? 'At least ' : ''}${counted(unsealed, 'statement')}`],
      ['Last time stamp', signature(stamping.last, stamping.configured)],
      ...witnessing.witnesses.length === 0 ? [['Witness', signature(null, witnessing.configured)]]
        : witnessing.witnesses.map(({ name, forked, last }) =>
          ['Witness', [text(name), ': ', forked ? mark('bad', 'Has seen another ledger') : signature(last, true)]]),
    ]),
    h('p', { class: 'quiet' }, `As of ${shown(new Date().toISOString())} (${zone()}). This is about the newest signatures. To check every event, have `,
      h('code', null, 'auditsink verify'), ' run.'),
  ];
}

export function ledgerState() {
  const summary = h('summary', null, mark('plain', 'Ledger'), h('span', { class: 'quiet' }, 'Checking…')), body = h('div'), next = latest();
  const element = h('details', { id: 'ledger', class: 'card' }, summary, body);

  /** @type {(tone: Tone, label: string, gist: Child) => void} */
  const say = (tone, label, gist) => {
    element.className = `card ${tone}`;
    fill(summary, mark(tone, label), h('span', { class: 'quiet' }, gist));
  };

  return {
    element,
    /** The answer holds no event, so this request is not recorded. */
    async refresh() {
      element.setAttribute('aria-busy', 'true');
      try {
        /** @type {Api.Status} */
        const { ledger } = await json('status', '', { signal: next() });
        say(...verdict(ledger));
        fill(body, particulars(ledger));
      } catch (error) {
        if (abandoned(error)) return;
        say('warn', 'Ledger’s state unknown', 'The server did not say.');
        fill(body, h('p', { class: 'quiet' }, 'The next search asks again.'));
      }
      element.removeAttribute('aria-busy');
    },
  };
}
