import type { Misses } from './misses.js';

const [WIDTH, HEIGHT, LEFT, RIGHT, TOP, BOTTOM] = [760, 420, 56, 24, 16, 48] as const;
/** Okabe and Ito's, which the color-blind can tell apart. Dashes tell the rest. */
const COLORS = [
  '#0072b2',
  '#e69f00',
  '#009e73',
  '#cc79a7',
  '#56b4e9',
  '#d55e00',
  '#a89b00',
  'currentColor',
];
const DASHES = ['none', '8 4', '2 3'];
const STYLE = `:root { color-scheme: light dark; font: 16px/1.5 system-ui, sans-serif }
body { max-width: 52rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.3rem; overflow-wrap: anywhere }
figure, .scroll { margin: 0; overflow-x: auto }
figure > svg { min-width: 34rem }
text { fill: currentColor; font-size: 13px }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; white-space: nowrap }
th, td { padding: .15rem .6rem; text-align: right } th:first-child { text-align: left }`;

const escaped = (text: string): string =>
  text.replace(/[&<>"']/g, (it) => `&#${it.charCodeAt(0)};`);
const percent = (ratio: number): string => `${(100 * ratio).toFixed(1)}%`;
const stroke = (series: number): string =>
  `stroke="${COLORS[series % COLORS.length]}" stroke-dasharray="${DASHES[series % DASHES.length]}" stroke-width="2"`;

function chart(series: readonly (readonly Misses[])[], sizes: readonly number[]): string {
  const ratios = series.flat().map(({ missRatio }) => missRatio);
  const low = Math.min(0.9, Math.floor(10 * Math.min(...ratios)) / 10);
  const high = Math.max(low + 0.1, Math.ceil(10 * Math.max(...ratios)) / 10);
  const [least, most] = [Math.log(Math.min(...sizes)), Math.log(Math.max(...sizes))];
  const x = (blocks: number): string =>
    (
      LEFT +
      (WIDTH - LEFT - RIGHT) * (most > least ? (Math.log(blocks) - least) / (most - least) : 0.5)
    ).toFixed(1);
  const y = (ratio: number): string =>
    (TOP + ((HEIGHT - TOP - BOTTOM) * (high - ratio)) / (high - low)).toFixed(1);
  const levels = [0, 1, 2, 3, 4, 5].map((step) => low + (step * (high - low)) / 5);
  return [
    `<svg viewBox="0 0 ${WIDTH} ${HEIGHT}" role="img" aria-label="Miss ratio by cache size; the table below has the figures">`,
    ...levels.map(
      (ratio) =>
        `<path d="M${LEFT} ${y(ratio)}H${WIDTH - RIGHT}" stroke="currentColor" opacity=".15"/><text x="${LEFT - 8}" y="${y(ratio)}" dy="4" text-anchor="end">${Math.round(100 * ratio)}%</text>`,
    ),
    ...sizes.map(
      (blocks) =>
        `<text x="${x(blocks)}" y="${HEIGHT - BOTTOM + 20}" text-anchor="middle">${blocks.toLocaleString('en')}</text>`,
    ),
    `<text x="${WIDTH / 2}" y="${HEIGHT - 6}" text-anchor="middle">blocks in the cache</text>`,
    ...series.flatMap((points, at) => [
      `<polyline fill="none" ${stroke(at)} points="${points.map((it) => `${x(it.blocks)},${y(it.missRatio)}`).join(' ')}"/>`,
      ...points.map(
        (it) =>
          `<circle cx="${x(it.blocks)}" cy="${y(it.missRatio)}" r="3" fill="${COLORS[at % COLORS.length]}"><title>${it.policy}: ${percent(it.missRatio)}</title></circle>`,
      ),
    ]),
    '</svg>',
  ].join('\n');
}

/** One page, which needs no script and no network. `sizes` are in ascending order. */
export function curvesPage(
  name: string,
  requests: number,
  results: readonly Misses[],
  sizes: readonly number[],
): string {
  const series = [...new Set(results.map(({ policy }) => policy))].map((policy) =>
    results.filter((it) => it.policy === policy),
  );
  const rows = series.map((points, at) => {
    const key = `<svg width="32" height="10" aria-hidden="true"><path d="M0 5H28" ${stroke(at)}/></svg>`;
    return `<tr><th scope="row">${key} ${points[0]?.policy}${points.map(({ missRatio }) => `<td>${percent(missRatio)}`).join('')}`;
  });
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Miss ratios of ${escaped(name)}</title><style>${STYLE}</style>
<h1>Miss ratios of ${escaped(name)}</h1><p>${requests.toLocaleString('en')} requests. Lower is better.</p>
<figure>${chart(series, sizes)}</figure>
<div class="scroll"><table><tr><th>Blocks${sizes.map((blocks) => `<th>${blocks.toLocaleString('en')}`).join('')}
${rows.join('\n')}</table></div>
`;
}
