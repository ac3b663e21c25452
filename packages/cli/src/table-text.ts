import { color } from './terminal.js';

/** The first row is the heading. The first column is set left, and the others right. */
export function tableLines(rows: readonly (readonly string[])[]): string[] {
  const widths = (rows[0] ?? []).map((_, column) =>
    Math.max(...rows.map((row) => row[column]?.length ?? 0)),
  );
  return rows.map((row, at) => {
    const line = row
      .map((cell, column) => cell[column === 0 ? 'padEnd' : 'padStart'](widths[column] as number))
      .join('   ');
    return at === 0 ? color.dim(line) : line;
  });
}
