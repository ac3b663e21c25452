import { InputError, requireKnownKeys, requireName, requireShape } from '@pagersim/sim';
import { FS_SAFEGUARDS, FS_VARIANTS, SAFE_FILE_SYSTEM } from './fs-design.js';
import { JOURNAL_SAFEGUARDS } from './journal-design.js';
import { CACHE_DEFAULTS, PROFILES, type Profile, type ProfileName } from './profiles.js';

/** A named change to a profile, which `with` makes and `without` takes back. */
export interface Switch {
  readonly summary: string;
  readonly on: Partial<Profile>;
  readonly off: Partial<Profile>;
}

function choice<K extends keyof Profile>(
  key: K,
  on: Profile[K],
  off: Profile[K],
  summary: string,
): Switch {
  return { summary, on: { [key]: on }, off: { [key]: off } };
}

type Flag = { [K in keyof Profile]-?: Profile[K] extends boolean ? K : never }[keyof Profile];

function flag(key: Flag, summary: string): Switch {
  return choice(key, true, false, summary);
}

/** What `safe` has. */
export const SAFEGUARDS = {
  precious: flag('precious', 'the kernel returns clean pages too'),
  'force-read': choice('forceRead', 'all', 'off', 'PM_FORCEREAD on every page: no shortcut'),
  'remapping-wait': flag('remappingWait', 'a hit waits for a slot in transition'),
  'return-after-remap': flag('returnAfterRemap', 'a remap returns the page before touching it'),
  'touch-all': flag('touchAll', 'reclaim touches every page, for a kernel that forgets'),
  'notify-after-write': flag('notifyAfterWrite', 'a clean return waits for earlier writes'),
  'drop-late-notify': flag('dropLateNotify', 'no notification once the page was read again'),
  'sync-awaits-writes': flag('syncAwaitsWrites', 'a waiting sync covers writes begun before it'),
  'sync-awaits-detached': flag(
    'syncAwaitsDetached',
    'a waiting sync covers pokes that another took',
  ),
  'return-awaits-notify': flag('returnAwaitsNotify', 'a waiting return covers its notifications'),
  'unlock-keeps-turn': flag('unlockKeepsTurn', "no message overtakes the unlock of a file's page"),
  'offer-awaits-requests': choice(
    'offerAwaitsRequests',
    true,
    false,
    'a request that an offer has answered is not served late',
  ),
  'record-error-first': choice(
    'recordErrorFirst',
    true,
    false,
    "a fault's error is recorded first, and a copy gets that of its own fault",
  ),
  'await-memory': choice(
    'awaitMemory',
    true,
    false,
    'libpager waits for memory, and drops no message for lack of it',
  ),
  'keep-failed-writes': flag('keepFailedWrites', 'a block that was not written stays in memory'),
  'free-failed-reads': flag('freeFailedReads', 'a block that cannot be read gives its slot back'),
  'unwind-faults': choice(
    'failedFault',
    'unwind',
    'abort',
    'a failed fault on the window is an error, and not the end of the server',
  ),
  'reclaim-syncs-pokels': choice(
    'reclaimSyncs',
    'all',
    'none',
    "reclaim syncs every pokel: the global one, and each node's",
  ),
  'one-reclaimer': flag('oneReclaimer', 'one thread reclaims at a time'),
  'flush-holds-ref': choice(
    'syncGlobalPtr',
    'keeps',
    'drops-first',
    'a block stays referenced while it is flushed or synced',
  ),
  'ordered-renames': choice(
    'orderedRenames',
    true,
    false,
    'after a crash, a replaced file is the old one or the new one',
  ),
  ...FS_SAFEGUARDS,
  ...JOURNAL_SAFEGUARDS,
} as const satisfies Record<string, Switch>;

/** The design choices that `safe` does not make. */
export const VARIANTS = {
  'fine-force-read': choice(
    'forceRead',
    'marked',
    'all',
    'PM_FORCEREAD only after a sync or flush',
  ),
  'fine-force-read-once': choice(
    'forceRead',
    'marked-once',
    'all',
    'the same, decided once, by the request',
  ),
  'precious-shortcut': flag('preciousShortcut', 'the shortcut supplies its page precious'),
  'serial-dispatch': choice('dispatch', 'serial', 'overlapping', 'handlers run whole and in order'),
  'free-list': choice(
    'victim',
    'free-list',
    'hint',
    'victims come from a stack, not a circular scan',
  ),
  'reclaim-sleep': choice(
    'reclaimSleeps',
    'always',
    'starving',
    'every reclaim sleeps for a second',
  ),
  'reclaim-syncs-global': choice(
    'reclaimSyncs',
    'global',
    'none',
    'reclaim syncs the global pokel alone',
  ),
  'flush-drops-last': choice(
    'syncGlobalPtr',
    'drops',
    'drops-first',
    "a flush or sync drops its caller's reference afterwards, not first",
  ),
  'catch-faults': choice(
    'failedFault',
    'jump',
    'abort',
    'a failed fault jumps to its caller, and nothing is given back',
  ),
  'piecewise-cache': choice(
    'piecewiseCache',
    true,
    false,
    'start-up, a pokel and reclaim take one block or range at a time',
  ),
  ...FS_VARIANTS,
} as const satisfies Record<string, Switch>;

/** The name of a safeguard or a variant. */
export type SwitchName = keyof typeof SAFEGUARDS | keyof typeof VARIANTS;

const SWITCHES: Readonly<Record<SwitchName, Switch>> = { ...SAFEGUARDS, ...VARIANTS };

/** Changes to a profile, by name. */
export interface ProfileChanges {
  readonly with?: readonly SwitchName[] | undefined;
  readonly without?: readonly SwitchName[] | undefined;
}

const SWITCH_NAMES = Object.keys(SWITCHES) as SwitchName[];

/** Each switch sets one field. */
function fieldOf(name: SwitchName): keyof Profile {
  return Object.keys(SWITCHES[name].on)[0] as keyof Profile;
}

function has(design: Profile, name: SwitchName): boolean {
  return design[fieldOf(name)] === SWITCHES[name].on[fieldOf(name)];
}

/** These narrow another switch, so no one value of their field means "without". */
function isRefinement(name: SwitchName): boolean {
  return name === 'fine-force-read' || name === 'fine-force-read-once';
}

function takeBack(design: Profile, name: SwitchName): Profile {
  // The patch was merged with DC_UNTOUCHED in place of PM_FORCEREAD, so that design goes back to none.
  if (isRefinement(name) && design.transition === 'DC_UNTOUCHED')
    return { ...design, forceRead: 'off' };
  return { ...design, ...SWITCHES[name].off };
}

function requireCompatible(added: readonly SwitchName[], removed: readonly SwitchName[]): void {
  for (const name of added) {
    if (removed.includes(name)) throw new InputError(`"${name}" cannot be both added and removed`);
    const rival = added.find((it) => it !== name && fieldOf(it) === fieldOf(name));
    if (rival !== undefined)
      throw new InputError(
        `"${name}" and "${rival}" cannot both be added, since each sets ${fieldOf(name)}; add one of them`,
      );
  }
}

function cannotRemove(name: SwitchName, design: Profile, title: string): InputError {
  const field = fieldOf(name);
  const present = SWITCH_NAMES.find((it) => fieldOf(it) === field && has(design, it));
  const advice = present === undefined ? '' : `, or remove "${present}", which it has in its place`;
  return new InputError(
    `"${name}" cannot be removed from ${title}, which does not have it (${field} is "${design[field]}"); leave it out${advice}`,
  );
}

function remove(base: Profile, names: readonly SwitchName[], title: string): Profile {
  let design = base;
  // Refinements go first, since taking one back can uncover the switch that it narrows.
  const inOrder = [...names.filter(isRefinement), ...names.filter((it) => !isRefinement(it))];
  for (const name of inOrder) if (has(design, name)) design = takeBack(design, name);
  for (const name of names) {
    const field = fieldOf(name);
    const isMet = isRefinement(name)
      ? has(base, name)
      : design[field] === SWITCHES[name].off[field];
    if (!isMet) throw cannotRemove(name, base, title);
  }
  return design;
}

/**
 * The profile `base`, less the switches in `without`, plus those in `with`. It refuses to add two
 * that set one field, and to remove one in whose place the profile has something else.
 */
export function profile(
  base: ProfileName | Profile = 'safe',
  changes: ProfileChanges = {},
): Profile {
  requireKnownKeys(changes, ['with', 'without']);
  const { with: added = [], without: removed = [] } = changes;
  if (!Array.isArray(added) || !Array.isArray(removed)) {
    throw new InputError('"with" and "without" are lists of names');
  }
  const names = Object.keys(PROFILES) as ProfileName[];
  const design =
    typeof base === 'object'
      ? requireShape('a profile', base, 'dispatch')
      : PROFILES[requireName('profile', base, names)].design;
  for (const name of [...removed, ...added]) requireName('safeguard', name, SWITCH_NAMES);
  requireCompatible(added, removed);
  // A switch that is added takes the place of any other on its field.
  const toRemove = removed.filter((name) => !added.some((it) => fieldOf(it) === fieldOf(name)));
  return Object.assign(
    remove(
      { ...SAFE_FILE_SYSTEM, ...CACHE_DEFAULTS, ...design },
      toRemove,
      typeof base === 'object' ? 'this profile' : base,
    ),
    ...added.map((it: SwitchName) => SWITCHES[it].on),
  );
}
