// The fields of a token's origin that scenarios share. Stored tokens hold them, so their form is fixed.

import type { ProfileChanges, ProfileName, SwitchName } from '@pagersim/ext2';

/** A profile and its changes, as a token has them: `rc1,-force-read,+free-list`. */
export function profileField(
  profile: string,
  { with: added = [], without: removed = [] }: ProfileChanges,
): string {
  return [profile, ...removed.map((name) => `-${name}`), ...added.map((name) => `+${name}`)].join();
}

export function profileOptionsOf(field: string): ProfileChanges & { profile: ProfileName } {
  const [profile, ...switches] = field.split(',');
  const signed = (sign: string): SwitchName[] =>
    switches.filter((it) => it.startsWith(sign)).map((it) => it.slice(1) as SwitchName);
  return { profile: profile as ProfileName, with: signed('+'), without: signed('-') };
}

type SizeName = 'threads' | 'slots' | 'blocks' | 'ops' | 'evictions';

/** Each size after its initial, in the order of `names`: `t2o4`. */
export function sizesField<N extends SizeName>(
  names: readonly N[],
  sizes: Readonly<Record<NoInfer<N>, number>>,
): string {
  return names.map((name) => `${name[0]}${sizes[name]}`).join('');
}

/** Undefined unless `field` has just these sizes, in this order. */
export function sizeOptionsOf<N extends SizeName>(
  names: readonly N[],
  field: string,
): Record<N, number> | undefined {
  const pattern = names.map((name) => `${name[0]}(\\d+)`).join('');
  const digits = new RegExp(`^${pattern}$`).exec(field)?.slice(1);
  if (digits === undefined) return undefined;
  return Object.fromEntries(names.map((name, at) => [name, Number(digits[at])])) as Record<
    N,
    number
  >;
}
