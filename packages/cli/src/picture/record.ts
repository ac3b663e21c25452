import { nameRace } from '@pagersim/lab';
import { entriesThatMatter, replay, type Scenario } from '@pagersim/sim';
import { COMMAND } from '../terminal.js';
import type { Scene } from './scene.js';

/** A run to draw. */
export interface Subject {
  readonly title: string;
  readonly scenario: Scenario;
  readonly token: string;
}

export async function sceneOf({ title, scenario, token }: Subject): Promise<Scene> {
  const {
    trace,
    steps,
    failures: [failure],
    drawing,
  } = await replay(scenario, token, { draw: true });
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
