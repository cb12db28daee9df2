// Times are shown and typed in one zone: the browser's, or UTC.
import { current } from './route.js';

export const localZone = Intl.DateTimeFormat().resolvedOptions().timeZone;
export const zone = () => current().get('tz') === 'UTC' ? 'UTC' : localZone;

/**
 * Formats a time as 2026-01-31 09:30:00. Text that is not a time is returned as it is.
 * @param {string} iso
 */
export function shown(iso) {
  const time = new Date(iso);
  if (!/^\d{4}-\d\d-\d\d(T.+(Z|[+-]\d\d:\d\d))?$/.test(iso) || Number.isNaN(time.getTime())) return iso;
  const offset = zone() === 'UTC' ? 0 : time.getTimezoneOffset();
  return new Date(time.getTime() - offset * 60_000).toISOString().slice(0, 19).replace('T', ' ');
}

/**
 * Is like shown, but adds the zone and the microseconds, which a Date would lose.
 * @param {string} iso
 */
export const exact = (iso) => `${shown(iso)}${/\.\d+/.exec(iso)?.[0] ?? ''} (${zone()})`;

/** @param {number} milliseconds */
export const instant = (milliseconds) => new Date(milliseconds).toISOString().replace(/\.\d+/, '');

/**
 * Converts a typed date, with an optional time, to RFC 3339. Anything else is returned as it is, for the server to
 * validate.
 * @param {string} value
 */
export function typed(value) {
  const found = /^(\d{4}-\d\d-\d\d)(?:[ T](\d\d?):(\d\d)(?::(\d\d))?)?$/.exec(value);
  if (!found) return value;
  const [, date, hour = '0', minute = '00', second = '00'] = found;
  const time = Date.parse(`${date}T${hour.padStart(2, '0')}:${minute}:${second}${zone() === 'UTC' ? 'Z' : ''}`);
  // Date.parse would turn 30 February into a day of March.
  return !Number.isNaN(time) && shown(instant(time)).startsWith(date) ? instant(time) : value;
}

const hour = 3_600_000;

export const periods = new Map([
  ['1h', { label: 'Last hour', length: hour }],
  ['24h', { label: 'Last 24 hours', length: 24 * hour }],
  ['7d', { label: 'Last 7 days', length: 7 * 24 * hour }],
  ['30d', { label: 'Last 30 days', length: 30 * 24 * hour }],
  ['365d', { label: 'Last 365 days', length: 365 * 24 * hour }],
]);
