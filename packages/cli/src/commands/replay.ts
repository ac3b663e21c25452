import { foldRepeats, InputError, replay, tokenOrigin } from '@pagersim/sim';
import { entryLines, failureLines, headline } from '../failure-text.js';
import { tokenInFile } from '../report-file.js';
import { type Moved, scenarioOfOrigin } from '../scenarios.js';
import { color, counted, HELD, plain, print, printJson, VIOLATED } from '../terminal.js';

export interface ReplayFlags extends Moved {
  readonly kind?: string;
  readonly trace?: boolean;
  readonly json?: boolean;
}

export async function replayCommand(source: string, flags: ReplayFlags): Promise<number> {
  const isToken = /^\s*ps\d+:/.test(source);
  if (isToken && flags.kind !== undefined)
    throw new InputError('--kind picks from a report, not from a token');
  const { token, others } = isToken
    ? { token: source, others: [] }
    : tokenInFile(source, flags.kind);
  const report = await replay(await scenarioOfOrigin(tokenOrigin(token), flags), token);
  const [failure] = report.failures;

  if (flags.json) {
    printJson(report);
  } else {
    if (flags.trace) print(entryLines(foldRepeats(report.trace)));
    if (failure === undefined)
      print([`${color.green('pass')}  every rule held for ${counted(report.steps, 'step')}`]);
    else print(flags.trace ? [headline(failure)] : failureLines(failure, report.trace));
    if (others.length > 0)
      print([color.dim(`The report also has ${plain(others.join(', '))}; pick one with --kind.`)]);
  }
  return failure === undefined ? HELD : VIOLATED;
}
