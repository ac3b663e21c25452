import { PROFILES, type ProfileName, SAFEGUARDS, type SwitchName, VARIANTS } from '@pagersim/ext2';
import { ACTIONS, type Workload } from '@pagersim/lab';
import { requireInteger, requireKnownKeys } from '@pagersim/sim';
import fc from 'fast-check';

/** The most that a generated workload has. */
export interface WorkloadLimits {
  /** Default: 3. */
  readonly threads?: number;
  /** Operations a thread. Default: 6. */
  readonly ops?: number;
  /** Give `remap` the same number. Default: 3, as there. */
  readonly blocks?: number;
}

/** Workloads for `remap({ workload })`. They shrink to few threads that do little but read. */
export function workloads(limits: WorkloadLimits = {}): fc.Arbitrary<Workload> {
  requireKnownKeys(limits, ['threads', 'ops', 'blocks']);
  const threads = requireInteger('threads', limits.threads ?? 3, 1);
  const ops = requireInteger('ops', limits.ops ?? 6, 0);
  const blocks = requireInteger('blocks', limits.blocks ?? 3, 1);
  const operation = fc.record(
    { action: fc.constantFrom(...ACTIONS), target: fc.nat(blocks - 1) },
    { noNullPrototype: true },
  );
  return fc.array(fc.array(operation, { maxLength: ops, size: 'max' }), {
    minLength: 1,
    maxLength: threads,
    size: 'max',
  });
}

/** A profile by name, with changes: options of `remap`, and arguments of `profile`. */
export interface ProfileChoice {
  readonly profile: ProfileName;
  readonly with: readonly SwitchName[];
  readonly without: readonly SwitchName[];
}

/** What generated profiles are drawn from. Default: every profile, variant and safeguard. */
export interface ProfileLimits {
  readonly bases?: readonly ProfileName[];
  readonly with?: readonly SwitchName[];
  readonly without?: readonly SwitchName[];
}

/** Profiles with up to two switches added and two removed. They shrink to the first base, unchanged. */
export function profiles(limits: ProfileLimits = {}): fc.Arbitrary<ProfileChoice> {
  requireKnownKeys(limits, ['bases', 'with', 'without']);
  const some = (names: readonly SwitchName[]): fc.Arbitrary<SwitchName[]> =>
    fc.subarray([...names], { maxLength: Math.min(2, names.length) });
  return fc
    .tuple(
      fc.constantFrom(...(limits.bases ?? (Object.keys(PROFILES) as ProfileName[]))),
      some(limits.with ?? (Object.keys(VARIANTS) as SwitchName[])),
      some(limits.without ?? (Object.keys(SAFEGUARDS) as SwitchName[])),
    )
    .map(([profile, added, removed]) => ({
      profile,
      with: added,
      without: removed.filter((name) => !added.includes(name)),
    }));
}
