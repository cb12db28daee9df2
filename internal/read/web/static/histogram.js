// Counts over time. Choosing one bar, or a run of them, narrows the period.
import { counted, fill, h, number } from './dom.js';
import { shown } from './time.js';

/**
 * For each width of bucket: its name, and the slice of a formatted time that labels the axis.
 * @type {Record<string, [name: string, start: number, end: number]>}
 */
const widths = {
  second: ['second', 11, 19], '10s': ['10 seconds', 11, 19], minute: ['minute', 5, 16], '10m': ['10 minutes', 5, 16],
  hour: ['hour', 5, 16], '6h': ['6 hours', 0, 16], day: ['day', 0, 10], week: ['week', 0, 10], month: ['month', 0, 7], year: ['year', 0, 4],
};

/** @param {(from: string, to: string) => void} narrow Is called with the period that the reader chose. */
export function histogram(narrow) {
  /** @type {Api.Bucket[]} */
  let buckets = [];
  // The selection runs from the bar at anchor to the bar at cursor.
  let width = '', anchor = 0, cursor = 0, dragging = false;

  const caption = h('p', { class: 'caption quiet' });
  const axis = h('div', { class: 'axis quiet', 'aria-hidden': 'true' });
  const bars = h('div', {
    id: 'bars', class: 'bars', role: 'listbox', tabindex: 0, 'aria-orientation': 'horizontal', 'aria-multiselectable': 'true',
    'aria-label': 'Events over time. Arrow keys move, Shift extends, and Enter narrows the period.',
    onkeydown,
    onfocus: () => dragging || point(cursor),
    onblur: deselect,
    onpointerdown(pointer) {
      if (pointer.button !== 0) return;
      dragging = true;
      bars.setPointerCapture(pointer.pointerId);
      point(under(pointer));
    },
    onpointermove: (pointer) => point(under(pointer), dragging),
    onpointerup() {
      if (dragging) choose();
      dragging = false;
    },
    onpointercancel: () => { dragging = false; },
    onpointerleave: deselect,
  });
  const element = h('div', { class: 'histogram', hidden: true }, caption, bars, axis);

  /**
   * Returns the index of the bar under the pointer.
   * @param {PointerEvent} pointer
   */
  function under({ clientX }) {
    const box = bars.getBoundingClientRect();
    return Math.floor((clientX - box.left) / box.width * buckets.length);
  }

  const ends = () => [Math.min(anchor, cursor), Math.max(anchor, cursor)];

  /** @param {Api.Bucket[]} run */
  function describe(run) {
    return `${counted(run.reduce((sum, b) => sum + b.count, 0), 'event')}, ${shown(run[0].from)} to ${shown(run[run.length - 1].to)}`;
  }

  /**
   * @param {number} low
   * @param {number} high
   */
  function select(low, high) {
    for (const [i, bar] of [...bars.children].entries()) bar.setAttribute('aria-selected', String(low <= i && i <= high));
  }

  /**
   * Moves the cursor to a bar, and selects that bar or extends the selection to it.
   * @param {number} index
   * @param {boolean} [extend]
   */
  function point(index, extend) {
    if (buckets.length === 0) return;
    cursor = Math.max(0, Math.min(buckets.length - 1, index));
    if (!extend) anchor = cursor;
    const [low, high] = ends();
    select(low, high);
    bars.setAttribute('aria-activedescendant', `bar-${cursor}`);
    fill(caption, describe(buckets.slice(low, high + 1)));
  }

  function deselect() {
    select(-1, -1);
    fill(caption, `Events per ${width}, up to ${number(highest())}. Choose a bar, or drag, to narrow the period.`);
  }

  const highest = () => Math.max(0, ...buckets.map((b) => b.count));

  function choose() {
    const [low, high] = ends();
    if (buckets.length > 0) narrow(buckets[low].from, buckets[high].to);
  }

  /** @param {KeyboardEvent} press */
  function onkeydown(press) {
    if (press.altKey || press.ctrlKey || press.metaKey) return;
    const to = { ArrowLeft: cursor - 1, ArrowRight: cursor + 1, Home: 0, End: buckets.length - 1 }[press.key];
    if (to !== undefined) point(to, press.shiftKey);
    else if (press.key === 'Enter' || press.key === ' ') choose();
    else return;
    press.preventDefault();
  }

  return {
    element,
    /** Disables the bars while new counts load. They stay in place, so that the page does not jump. */
    wait() {
      buckets = [];
      element.setAttribute('aria-busy', 'true');
    },
    /** @param {Api.Counts | null} counts Null hides the histogram. */
    show(counts) {
      buckets = counts?.total ? counts.buckets : [];
      element.hidden = buckets.length < 2; // a single bar shows no trend, and cannot narrow the period
      element.removeAttribute('aria-busy');
      if (!counts || element.hidden) return;
      const [name, start, end] = widths[counts.bucket], top = highest();
      width = name;
      fill(bars, buckets.map((bucket, i) => {
        const bar = h('div', { id: `bar-${i}`, role: 'option', 'aria-label': describe([bucket]) }, bucket.count > 0 && h('span'));
        bar.style.setProperty('--height', `${100 * bucket.count / top}%`);
        return bar;
      }));
      const step = Math.ceil(buckets.length / 6);
      fill(axis, buckets.map((bucket, i) => {
        if (i % step !== 0 || i / buckets.length > 0.87) return null;
        const tick = h('span', null, shown(bucket.from).slice(start, end));
        tick.style.setProperty('left', `${100 * i / buckets.length}%`);
        return tick;
      }));
      anchor = cursor = buckets.findLastIndex((bucket) => bucket.count > 0);
      if (bars.matches(':focus-visible')) point(cursor);
      else deselect();
    },
  };
}
