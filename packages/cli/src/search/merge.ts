import { merge } from '@pagersim/sim';
import { headline } from '../failure-text.js';
import { readShard } from '../report-file.js';
import { sightingLines, summaryLines } from '../summary-text.js';
import { HELD, print, printJson, VIOLATED } from '../terminal.js';

export function mergeCommand(paths: readonly string[], { json }: { json?: boolean }): number {
  const shards = paths.map(readShard);
  const report = merge(shards, paths);
  if (json) {
    printJson(report);
  } else {
    const failures = report.failures.flatMap((failure) => [
      headline(failure),
      ...sightingLines(failure),
    ]);
    print([...failures, ...summaryLines(`${shards.length} shards`, report)]);
  }
  return report.verdict === 'pass' ? HELD : VIOLATED;
}
