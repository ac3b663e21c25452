import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import type { Scene } from './scene.js';

/** The build puts these beside the command. */
const asset = (name: string): string => readFileSync(new URL(name, import.meta.url), 'utf8');
const allowed = (text: string): string =>
  `'sha256-${createHash('sha256').update(text).digest('base64')}'`;

/** One file. A user's words are only in its JSON, and the script puts them on the page as text. */
export function tracePage(scenes: readonly Scene[]): string {
  const [script, style] = [asset('page.js'), asset('page.css')];
  const policy = `default-src 'none'; script-src ${allowed(script)}; style-src ${allowed(style)}; img-src data:`;
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<title>pagersim</title><link rel="icon" href="data:,"><style>${style}</style>
<body><noscript>This page needs JavaScript. It uses no network.</noscript>
<script type="application/json" id="scenes">${JSON.stringify(scenes).replaceAll('<', '\\u003c')}</script>
<script>${script}</script>
`;
}
