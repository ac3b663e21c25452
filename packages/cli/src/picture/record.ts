import { nameRace } from '@pagersim/lab';
import { entriesThatMatter, type Finding, replay, type Scenario } from '@pagersim/sim';
import { COMMAND } from '../terminal.js';
import type { Scene } from './scene.js';

/** A run to draw. */
export interface Subject {
  readonly title: string;
  readonly scenario: Scenario;
  readonly token: string;
  /** What a search made of it, which stands if the replay does not show the same. */
  readonly reported?: Finding;
}

export async function sceneOf({ title, scenario, token, reported }: Subject): Promise<Scene> {
  const {
    trace,
    steps,
    failures: [replayed],
    drawing,
  } = await replay(scenario, token, { draw: true });
  const isRepeated =
    reported === undefined ||
    (reported.kind === replayed?.kind && reported.kind !== 'nondeterminism');
  const failure = isRepeated ? replayed : reported;
  const cause = failure && nameRace(trace, failure);
  const story = new Set(
    failure && entriesThatMatter(trace, { ...failure, since: cause?.since ?? failure.since }),
  );
  const entries = trace.map((entry) => {
    const { data, time, ...rest } = entry;
    return story.has(entry) ? { ...rest, matters: true as const } : rest;
  });
  const command = `${COMMAND} replay ${token.replace(/\s+/g, '')}`;
  return {
    title,
    steps,
    failure,
    cause,
    command,
    entries,
    bars: [],
    arrows: [],
    changes: [],
    ...drawing,
  };
}
