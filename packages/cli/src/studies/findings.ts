import { FINDINGS, type FindingName, type FindingResult, HURD_COMMIT } from '@pagersim/lab';
import { requireName } from '@pagersim/sim';
import { headline, replayLine } from '../failure-text.js';
import { COMMAND, color, HELD, print, printJson, VIOLATED } from '../terminal.js';
import { type StudyFlags, studyAll } from './pool.js';
import { heldText, huntText, IN_A_MODEL, indented } from './text.js';

async function findingLines(
  { name, kind, failure, fixed }: FindingResult,
  withStory: boolean,
): Promise<string[]> {
  const { summary, functions, repair, smallWindow, besides } = FINDINGS[name];
  const { verdict, story } = await huntText(failure, kind, withStory);
  const setting = [
    smallWindow === undefined ? 'at any size of window' : 'in a window that is full',
    ...(besides ? [`with ${besides.join(', ')} against other faults`] : []),
  ];
  const repaired = fixed.failure
    ? [
        `${color.red(`It fails with ${repair} too`)}: ${headline(fixed.failure)}`,
        replayLine(fixed.failure.token),
      ]
    : [`With ${repair}: ${heldText(fixed, kind)}`];
  return [
    `${color.bold(name)}  ${verdict}  ${color.dim(setting.join('; '))}`,
    ...indented([
      `${summary[0]?.toUpperCase()}${summary.slice(1)}.`,
      `In the C: ${functions.join(', ')}`,
      ...story,
      ...repaired,
    ]),
    '',
  ];
}

function describe(result: FindingResult): object {
  const { summary, functions, repair, smallWindow, besides = [] } = FINDINGS[result.name];
  const needsSmallWindow = smallWindow !== undefined;
  return { ...result, summary, functions, repair, needsSmallWindow, besides };
}

export async function findingsCommand(
  given: readonly string[],
  flags: StudyFlags,
): Promise<number> {
  const known = Object.keys(FINDINGS) as FindingName[];
  const asked = [...new Set(given)].map((name) => requireName('finding', name, known));
  const results = await studyAll('finding', asked.length > 0 ? asked : known, flags, async (it) =>
    print(await findingLines(it, asked.length > 0)),
  );
  const found = results.filter((it) => it.found).length;
  const held = results.filter((it) => it.fixedHolds).length;
  if (flags.json) {
    const findings = results.map(describe);
    printJson({ seed: flags.seed ?? 1, commit: HURD_COMMIT, note: IN_A_MODEL, findings });
  } else {
    const hint = asked.length > 0 ? '' : ` ${COMMAND} findings NAME tells one step by step.`;
    print([
      `Found ${found} of ${results.length}; ${held} of their repairs held.${hint}`,
      `${IN_A_MODEL} The C was read at ${HURD_COMMIT}.`,
    ]);
  }
  return found === results.length && held === results.length ? HELD : VIOLATED;
}
