import { foldRepeats, InputError, replay, tokenOrigin } from '@pagersim/sim';
import { failureLines, headline } from '../failure-text.js';
import { type PictureFlags, requirePictureFiles, writePictures } from '../picture/files.js';
import { tokenInFile } from '../report-file.js';
import { filesOfOrigin, type Moved, scenarioOfOrigin, titleOfOrigin } from '../scenarios.js';
import { entryLines } from '../story-text.js';
import { color, counted, HELD, plain, print, printJson, VIOLATED } from '../terminal.js';

export interface ReplayFlags extends Moved, PictureFlags {
  readonly kind?: string;
  readonly trace?: boolean;
}

export async function replayCommand(source: string, flags: ReplayFlags): Promise<number> {
  const isToken = /^\s*ps\d+:/.test(source);
  if (isToken && flags.kind !== undefined)
    throw new InputError('--kind picks from a report, not from a token');
  const { token, others } = isToken
    ? { token: source, others: [] }
    : tokenInFile(source, flags.kind);
  const origin = tokenOrigin(token);
  requirePictureFiles(flags, [source, flags.image, flags.scenario, ...filesOfOrigin(origin)]);
  const scenario = await scenarioOfOrigin(origin, flags);
  const report = await replay(scenario, token);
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
  await writePictures(flags, [{ title: titleOfOrigin(scenario.origin), scenario, token }]);
  return failure === undefined ? HELD : VIOLATED;
}
