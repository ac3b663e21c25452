// A worker of `bugs`, `findings`, `questions`, `safeguards` and `sd timing`.

import {
  type Experiment,
  type Reading,
  runExperiment,
  type StudyOptions,
  studyBug,
  studyFinding,
  studyQuestion,
  studySafeguard,
} from '@pagersim/lab';

const STUDIES = {
  bug: studyBug,
  finding: studyFinding,
  question: studyQuestion,
  safeguard: studySafeguard,
  timing: (experiment: Experiment): Promise<Reading[]> => runExperiment(experiment),
};

export type Topic = keyof typeof STUDIES;
export type Subject<T extends Topic> = Parameters<(typeof STUDIES)[T]>[0];
export type Result<T extends Topic> = Awaited<ReturnType<(typeof STUDIES)[T]>>;

export default function study<T extends Topic>([topic, subject, options]: readonly [
  T,
  Subject<T>,
  StudyOptions,
]): Promise<Result<T>> {
  return STUDIES[topic](subject as never, options) as Promise<Result<T>>;
}
