export { allocateBytes, copyBytes } from './bytes.js';
export {
  InputError,
  IoError,
  isIoError,
  requireInteger,
  requireKnownKeys,
  requireName,
  unknownName,
} from './errors.js';
export { defineEvent, type EventStyle, type EventType } from './events.js';
export { type ExploreOptions, explore, type RunSummary } from './explore.js';
export {
  type FailureDetail,
  type FailureKind,
  type Finding,
  Violation,
  type WaitEdge,
} from './failure.js';
export { type LiveOptions, liveRuntime } from './live/runtime.js';
export { Random } from './random.js';
export { replay } from './replay.js';
export type { ExploreReport, Failure, Report, TracedReport } from './report.js';
export type {
  Cell,
  Condition,
  Mutex,
  Queue,
  ReadWriteLock,
  Releaser,
  Runtime,
  Scenario,
  Task,
} from './runtime.js';
export { foldRepeats, type StoryLine, storyOf } from './story.js';
export { STRATEGIES, type StrategyName } from './strategies/named.js';
export { pct } from './strategies/pct.js';
export { portfolio } from './strategies/portfolio.js';
export { random } from './strategies/random.js';
export type { Candidate, Picker, RunContext, Strategy } from './strategies/strategy.js';
export { tokenOrigin } from './token.js';
export type { TraceEntry } from './trace.js';
