import type { Scene } from '../picture/scene.js';
import { button, html } from './dom.js';
import { DETAILS, detailsOf, type View } from './rows.js';

const LEGEND = {
  message: 'message',
  call: 'call',
  wake: 'wake-up',
  holds: 'holds a lock',
  waits: 'waits',
  departure: 'departure',
  'held-back': 'held back',
};
/** Of a kind, such as blocks. A longer list is slow to open, and the address can name any. */
const MOST_OPTIONS = 2000;

function choice(
  label: string,
  all: string,
  names: Iterable<string>,
  chosen: string,
  onChange: (name: string) => void,
): HTMLElement {
  const sorted = [...new Set(names).add(chosen)]
    .filter(Boolean)
    .sort(new Intl.Collator('en', { numeric: true }).compare);
  const seen = new Map<string, number>();
  const offered = sorted.filter((name) => {
    const kind = name.replace(/\d+/g, '');
    return (
      (seen.set(kind, (seen.get(kind) ?? 0) + 1).get(kind) as number) <= MOST_OPTIONS ||
      name === chosen
    );
  });
  const select = html(
    'select',
    { 'aria-label': label },
    html('option', { value: '' }, all),
    ...offered.map((name) => html('option', { value: name }, name)),
  );
  select.value = chosen;
  select.addEventListener('change', () => onChange(select.value));
  return select;
}

export function filtersOf(
  scene: Scene,
  view: View,
  onChange: (change: Partial<View>) => void,
): HTMLElement {
  const { entries, changes, bars } = scene;
  const details = detailsOf(scene).map((detail) =>
    button(
      DETAILS[detail],
      (self) => {
        for (const other of details) other.setAttribute('aria-pressed', String(other === self));
        onChange({ detail });
      },
      { 'aria-pressed': String(detail === view.detail) },
    ),
  );
  const lanes = entries.flatMap(({ task, lane = task }) => [task, lane]);
  const things = [
    ...entries.flatMap(({ about = [] }) => about),
    ...changes.map(({ name }) => name),
    ...bars.flatMap(({ kind, label }) => (kind === 'holds' ? label : [])),
  ];
  return html(
    'nav',
    { class: 'filters' },
    details.length > 1 && html('span', { class: 'group' }, ...details),
    choice('Task', 'All tasks', lanes, view.lane, (lane) => onChange({ lane })),
    choice(
      'Slot, block or lock',
      'About anything',
      things.filter((it) => it !== 'block -1'),
      view.thing,
      (thing) => onChange({ thing }),
    ),
    html(
      'ul',
      { class: 'legend' },
      ...Object.entries(LEGEND).map(([kind, words]) => html('li', { class: kind }, words)),
    ),
  );
}
