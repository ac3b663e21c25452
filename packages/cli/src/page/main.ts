// The trace page. The address's fragment says which run, view and step are shown.

import type { Scene } from '../picture/scene.js';
import { html } from './dom.js';
import { Viewer } from './viewer.js';

/** Browsers refuse many changes of the address in a row. */
const SETTLE_MS = 150;

const scenes: Scene[] = JSON.parse(document.getElementById('scenes')?.textContent ?? '[]');
const root = document.body.appendChild(html('div'));
let viewer: Viewer;
let settling = 0;

function show(): void {
  const address = new URLSearchParams(location.hash.slice(1));
  const scene = scenes[Number(address.get('run')) - 1] ?? (scenes[0] as Scene);
  const tabs = scenes.map((it, at) =>
    html(
      'a',
      { href: `#run=${at + 1}`, 'aria-current': it === scene && 'page' },
      it.failure?.kind ?? 'pass',
    ),
  );
  viewer = new Viewer(scene, address, () => {
    const [link, shown] = [new URL(`#${address}`, location.href).href, location.href];
    clearTimeout(settling);
    settling = window.setTimeout(
      () => location.href === shown && history.replaceState(null, '', link),
      SETTLE_MS,
    );
    return link;
  });
  document.title = `${scene.failure?.kind ?? 'pass'}: ${scene.title}`;
  root.replaceChildren(
    ...(scenes.length > 1 ? [html('nav', { class: 'runs' }, ...tabs)] : []),
    viewer.element,
  );
  viewer.begin();
}

window.addEventListener('hashchange', show);
window.addEventListener('resize', () => viewer.draw());
window.addEventListener('keydown', (event) => {
  const isOwned =
    event.target instanceof HTMLSelectElement ||
    (event.target instanceof HTMLInputElement && event.target.type !== 'range');
  if (!(isOwned || event.ctrlKey || event.metaKey || event.altKey) && viewer.press(event.key))
    event.preventDefault();
});
show();
