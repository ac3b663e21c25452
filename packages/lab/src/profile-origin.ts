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
