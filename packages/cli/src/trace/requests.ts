import { InputError } from '@pagersim/sim';
import { linesOf } from './lines.js';
import { BLOCK_NAMES, type Columns, type Request, Table } from './table.js';

/** The table must begin within so many lines that are not blank. */
const OPENING_LINES = 100;
const BLANK = /^[\s,;|"]*$/;
const SPREADSHEET_ERROR = /^\s*"?#(N\/A|[A-Z/0]+[!?])/;
const BEGINS_WITH_NUMBER = /^\s*"?[-+]?\d[\w.+]*("|[\s,;|]|$)/;

interface Line {
  readonly text: string;
  readonly number: number;
}

const isComment = (text: string): boolean => /^\s*#/.test(text) && !SPREADSHEET_ERROR.test(text);
/** Such a line is never passed over as a title, so that a bad first row is named and not lost. */
const looksLikeRow = (text: string): boolean =>
  BEGINS_WITH_NUMBER.test(text) || SPREADSHEET_ERROR.test(text);

/** The table that `opening` has under a header, and where its rows begin. */
function headedTable(opening: readonly Line[], columns: Columns): [Table, number] | undefined {
  const headers: [Table, number][] = [];
  let numbers = 0;
  for (const [at, { text }] of opening.entries()) {
    // One bare number may be a title, such as a year. Two are rows.
    if (Table.plain(text) !== undefined && ++numbers > 1) break;
    const rows = opening.slice(at + 1).filter((line) => !isComment(line.text));
    const table = Table.headedBy(text, rows[0]?.text ?? '', columns);
    if (table === undefined) continue;
    const fitting = rows.filter((row) => table.isRow(row.text));
    if (table.couldBeTitle && 2 * fitting.length < rows.length) continue;
    if (fitting.length > 0 && fitting[0] === rows[0]) return [table, at + 1];
    if (!isComment(text)) headers.push([table, at + 1]);
  }
  return headers.at(-1);
}

function plainTable(opening: readonly Line[]): [Table, number] | undefined {
  const first = opening.findIndex(({ text }) => looksLikeRow(text));
  const table = opening.map(({ text }) => Table.plain(text)).find((it) => it !== undefined);
  const isOneField = /^\s*[^\s,;|]+\s*$/.test(opening[first]?.text ?? '');
  return table !== undefined || isOneField
    ? [table ?? (Table.plain('0') as Table), Math.max(0, first)]
    : undefined;
}

function tableOf(opening: readonly Line[], columns: Columns): [Table, number] {
  const { column, opColumn } = columns;
  const found =
    headedTable(opening, columns) ?? (column === undefined ? plainTable(opening) : undefined);
  if (opening.every(({ text }) => isComment(text))) throw new InputError('it has no requests');
  if (found === undefined)
    throw new InputError(
      column === undefined
        ? `it has neither one number a line, nor a column called ${BLOCK_NAMES.join(', ')}; name one with --column`
        : `it has no column called "${column}"`,
    );
  if (opColumn !== undefined && opColumn !== 'none' && !found[0].hasOperations)
    throw new InputError(`it has no column called "${opColumn}"`);
  return found;
}

/** Holds the first lines back, until it can tell titles, header and rows apart. */
class Reader {
  private table: Table | undefined = undefined;
  private opening: Line[] = [];
  private number = 0;
  private requests = 0;

  constructor(private readonly columns: Columns) {}

  read(texts: readonly string[]): Request[] {
    const lines = texts
      .map((text) => ({ text, number: ++this.number }))
      .filter(({ text }) => !BLANK.test(text));
    if (this.table !== undefined) return this.parse(this.table, lines);
    this.opening = this.opening.concat(lines);
    return this.opening.length < OPENING_LINES ? [] : this.begin();
  }

  end(): Request[] {
    const last = this.table === undefined ? this.begin() : [];
    if (this.requests === 0) throw new InputError('it has no requests');
    return last;
  }

  private begin(): Request[] {
    const [table, first] = tableOf(this.opening.slice(0, OPENING_LINES), this.columns);
    this.table = table;
    return this.parse(table, this.opening.splice(0).slice(first));
  }

  private parse(table: Table, lines: readonly Line[]): Request[] {
    const rows = lines.filter(({ text }) => !isComment(text));
    this.requests += rows.length;
    return rows.map(({ text, number }) => table.parse(text, number));
  }
}

/** Streams a trace. A fault is an `InputError` that names the file, and the line if it has one. */
export async function* requestsOf(path: string, columns: Columns): AsyncGenerator<Request[]> {
  const reader = new Reader(columns);
  try {
    for await (const lines of linesOf(path)) yield reader.read(lines);
    yield reader.end();
  } catch (error) {
    throw error instanceof InputError
      ? new InputError(`${path === '-' ? 'stdin' : path}: ${error.message}`)
      : error;
  }
}
