// Each study is a few hunts. Its result is plain data, so that a worker thread can do it.

import { SAFEGUARDS, type SwitchName } from '@pagersim/ext2';
import {
  type Failure,
  type FailureKind,
  requireInteger,
  requireName,
  requireOptions,
  type Scenario,
} from '@pagersim/sim';
import { BUGS, type BugName, bugScenario } from '../bugs/catalogue.js';
import { FINDINGS, type FindingName, findingScenario } from '../findings/catalogue.js';
import { type Answer, settle } from './answers.js';
import type { Evidence } from './evidence.js';
import { type Hunt, type HuntOptions, hunt, runsForRepair } from './hunt.js';
import { QUESTIONS, type Question } from './questions.js';
import { searchStock } from './stock-search.js';

export { STOCK_SETTINGS } from './stock.js';
export type { Answer, Evidence };

/** Options of a study. */
export interface StudyOptions extends Pick<HuntOptions, 'seed' | 'strategy'> {
  /** How many schedules must pass before a twin, a repair or a "no" counts. A twin or a repair gets at least ten times what its failure took. */
  readonly runs?: number | undefined;
}

/** What became of an entry of the catalogue. */
export interface BugResult {
  readonly name: BugName;
  readonly kind: FailureKind;
  readonly found: boolean;
  /** The schedule that first showed it, from 1. */
  readonly run: number | null;
  /** Of the shrunk run. */
  readonly token: string | null;
  readonly failure: Failure | null;
  /** Whether the twin never had that failure. */
  readonly fixedHolds: boolean;
  readonly fixed: Hunt;
}

/** What became of a finding. Its twin has the repair. */
export interface FindingResult extends Omit<BugResult, 'name'> {
  readonly name: FindingName;
}

/** What `safe` does without a safeguard; or, with none named, as it is. */
export interface SafeguardResult {
  readonly safeguard: SwitchName | null;
  /** Undefined if nothing broke. */
  readonly broke: Evidence | undefined;
  /** Schedules in all scenarios together. */
  readonly runs: number;
  /** How many stock settings were searched. */
  readonly settings: number;
}

/** A hunt that is expected to succeed goes on for this long. The hardest takes some hundred runs. */
const MOST_RUNS = 50_000;

/** With fewer, a search that finds nothing says nothing. */
export const LEAST_RUNS_OF_AN_ANSWER = 1000;

async function studyTwins(
  create: (fixed: boolean) => Promise<Scenario>,
  kind: FailureKind,
  runs: number,
  options: StudyOptions,
): Promise<Omit<BugResult, 'name'>> {
  requireInteger('runs', runs, 1);
  const { failure = null } = await hunt(await create(false), { ...options, kind, runs: MOST_RUNS });
  const longer = runsForRepair(failure, runs);
  const fixed = await hunt(await create(true), { ...options, kind, runs: longer });
  const [run, token] = [failure?.run ?? null, failure?.token ?? null];
  const [found, fixedHolds] = [failure !== null, fixed.failure === undefined];
  return { kind, found, run, token, failure, fixedHolds, fixed };
}

/** Hunts an entry of the catalogue, shrinks it, and searches its twin for the same failure. */
export async function studyBug(name: BugName, study: StudyOptions = {}): Promise<BugResult> {
  const { runs = 2000, ...options } = requireOptions(study);
  const { kind } = BUGS[requireName('bug', name, Object.keys(BUGS) as BugName[])];
  const create = (fixed: boolean): Promise<Scenario> => bugScenario(name, { fixed });
  return { name, ...(await studyTwins(create, kind, runs, options)) };
}

/** Hunts a finding in `hurd`, shrinks it, and searches for the same failure with its repair alone. */
export async function studyFinding(
  name: FindingName,
  study: StudyOptions = {},
): Promise<FindingResult> {
  const { runs = 300, ...options } = requireOptions(study);
  const { kind } = FINDINGS[requireName('finding', name, Object.keys(FINDINGS) as FindingName[])];
  const create = (fixed: boolean): Promise<Scenario> => findingScenario(name, { fixed });
  return { name, ...(await studyTwins(create, kind, runs, options)) };
}

/** Answers each part of the question of that `number`. */
export async function studyQuestion(
  number: number,
  study: Omit<StudyOptions, 'strategy'> = {},
): Promise<Answer[]> {
  const { runs = 3000, ...options } = requireOptions(study);
  requireInteger('runs', runs, LEAST_RUNS_OF_AN_ANSWER);
  requireInteger('the number of a question', number, 1, QUESTIONS.length);
  const { parts } = QUESTIONS[number - 1] as Question;
  const answers: Answer[] = [];
  for (const part of parts) answers.push(await settle(part, { ...options, runs }));
  return answers;
}

/** Runs `safe` without `safeguard` through the stock settings that it bears on, for `runs` schedules each, until a rule breaks. */
export async function studySafeguard(
  safeguard: SwitchName | null,
  study: StudyOptions = {},
): Promise<SafeguardResult> {
  const { runs = 1000, ...options } = requireOptions(study);
  const without =
    safeguard === null
      ? []
      : [requireName('safeguard', safeguard, Object.keys(SAFEGUARDS) as SwitchName[])];
  const [stock] = await searchStock({ without }, { ...options, shrink: false, runsOf: () => runs });
  return { safeguard, broke: stock.broke, runs: stock.runs, settings: stock.settings };
}
