// Faults of design, in how libpager and the disk cache tell each other of a page. Each is a profile.

import { profile } from '@pagersim/ext2';
import { type Bug, hurd2013, smallRemap, threads } from './bug.js';

const TO_AND_FRO = 'sync-nowait A, sync-nowait B, sync-nowait A, read B';

export const REMAPPING_BUGS = {
  'shortcut-old-block': {
    upstream: 'the RC1 notes',
    inferred: false,
    summary:
      "a slot is remapped during its write, and the new block's fault is served from the write buffer",
    fix: 'PM_FORCEREAD',
    kind: 'wrong-block',
    create: (fixed) =>
      smallRemap({
        profile: profile('rc1', {
          without: fixed ? [] : ['force-read'],
          with: ['drop-late-notify'],
        }),
        workload: threads(TO_AND_FRO),
      }),
  },
  'notify-during-write': {
    upstream: '0e847864',
    inferred: true,
    summary: 'a clean eviction frees the slot before the write callback has looked its block up',
    fix: 'a clean return waits for earlier writes',
    kind: 'misdirected-write',
    create: (fixed) =>
      smallRemap({
        profile: hurd2013({ without: fixed ? [] : ['notify-after-write'] }),
        workload: threads(TO_AND_FRO, 'sync-nowait B, sync-nowait A'),
        evictions: 2,
      }),
  },
  'late-notify': {
    upstream: '0e847864',
    inferred: true,
    summary: 'a notification arrives after the page was read again, so a resident slot is remapped',
    fix: 'no notification once the page was read again',
    kind: 'misdirected-write',
    create: (fixed) =>
      smallRemap({
        profile: hurd2013({ without: fixed ? [] : ['drop-late-notify'] }),
        workload: threads(TO_AND_FRO, 'read B, read A'),
        evictions: 2,
      }),
  },
  'sync-misses-write': {
    upstream: 'closed by 94807926',
    inferred: true,
    summary:
      'a waiting sync finds nothing dirty, since an eviction or another sync has begun the write, and does not wait for it',
    fix: 'serial dispatch',
    kind: 'early-sync',
    create: (fixed) =>
      smallRemap({
        profile: hurd2013({
          without: ['sync-awaits-writes'],
          with: fixed ? ['serial-dispatch'] : [],
        }),
        workload: threads('poke A, sync A, poke A, sync A', 'sync A, sync A'),
        evictions: 4,
      }),
  },
  'return-before-notify': {
    upstream: 'the RC1 notes; closed by 94807926',
    inferred: false,
    summary: 'a waiting return ends before its notification, so the slot still looks resident',
    fix: 'serial dispatch',
    kind: 'early-return',
    create: (fixed) =>
      smallRemap({
        profile: profile('hurd-2013', { with: fixed ? ['serial-dispatch'] : [] }),
        workload: threads('read A, read B, sync A, read B'),
        check: ['early-return'],
      }),
  },
  'resupply-not-precious': {
    upstream: '0e847864',
    inferred: true,
    summary:
      'the shortcut supplies its page not precious, so its eviction is never told. Touching all pages hides this, and is off',
    fix: 'the shortcut supplies the page precious',
    kind: 'livelock',
    create: (fixed) =>
      smallRemap({
        profile: hurd2013({ without: fixed ? ['touch-all'] : ['touch-all', 'precious-shortcut'] }),
        workload: threads('poke A, read A, read B'),
      }),
  },
  'sync-evicts-silently': {
    upstream: 'Mach 5d125845',
    inferred: true,
    summary:
      'a sync evicts a page, yet reports a kept copy, so the slot is never free again. Touching all pages hides this, and is off',
    fix: 'the kernel keeps the copy that it reports',
    kind: 'livelock',
    create: (fixed) =>
      smallRemap({
        profile: hurd2013({ without: ['touch-all'] }),
        kernel: { syncEvictionRate: fixed ? 0 : 0.2 },
        workload: threads('sync A, read B'),
      }),
  },
} as const satisfies Record<string, Bug>;
