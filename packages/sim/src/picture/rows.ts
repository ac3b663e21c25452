import { inspect } from 'node:util';
import type { StateRow } from './picture.js';

const BRIEFLY = { depth: 1, breakLength: Infinity, maxArrayLength: 8, maxStringLength: 60 };

/** Any value, in one short line. */
export const briefly = (value: unknown): string => inspect(value, BRIEFLY);

/** A copy of a user's row that JSON can hold. */
export function plainRow({ name, cells, disagreements = [] }: StateRow): Required<StateRow> {
  if (name === undefined || typeof cells !== 'object' || cells === null)
    throw new TypeError('a row is { name, cells }');
  const plain = (value: string | number): string | number =>
    typeof value === 'string' || Number.isFinite(value) ? value : briefly(value);
  return {
    name: String(name),
    cells: Object.fromEntries(
      Object.entries(cells).map(([column, value]) => [column, plain(value)]),
    ),
    disagreements: disagreements.map(({ columns, why }) => {
      if (!Array.isArray(columns)) throw new TypeError('a disagreement is { columns, why }');
      return { columns: columns.map(String), why: String(why) };
    }),
  };
}
