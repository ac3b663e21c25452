import { InputError } from '@pagersim/sim';
import { linesOf } from './lines.js';
import { BLOCK_NAMES, type Request, Table } from './table.js';

const MOST_TITLE_LINES = 100;
const BLANK = /^[\s,;|"]*$/;
const COMMENT = /^\s*#/;

/** Passes over titles until it knows the table: by a header that a row follows, or by a bare number. */
class Reader {
  private table: Table | undefined = undefined;
  private header: Table | undefined = undefined;
  private number = 0;
  private titles = 0;

  constructor(private readonly column: string | undefined) {}

  read(line: string): Request | undefined {
    this.number++;
    if (BLANK.test(line)) return undefined;
    this.table ??= this.recognize(line);
    return COMMENT.test(line) ? undefined : this.table?.parse(line, this.number);
  }

  end(): void {
    if (this.table === undefined)
      throw this.titles === 0 || this.header
        ? new InputError('it has no requests')
        : this.noHeader();
  }

  private recognize(line: string): Table | undefined {
    const { header, column } = this;
    if (header?.isRow(line)) return header;
    const later = Table.headedBy(line, column === undefined ? BLOCK_NAMES : [column]);
    const plain = column === undefined ? Table.plain(line) : undefined;
    // What follows a header and is no other is a row, so that a bad first row is named and not lost.
    if (
      later === undefined &&
      header?.fits(line) &&
      !COMMENT.test(line) &&
      /\d|^\S+$/.test(line.trim()) &&
      plain === undefined
    )
      return header;
    if (plain !== undefined) return plain;
    if (later === undefined && /^\s*[-+]?\d[\w.+]*\s*$/.test(line) && column === undefined)
      return Table.plain('0');
    this.header = later ?? (COMMENT.test(line) ? header : undefined);
    if (++this.titles > MOST_TITLE_LINES) throw this.noHeader();
    return undefined;
  }

  private noHeader(): InputError {
    if (this.column !== undefined)
      return new InputError(`it has no column called "${this.column}"`);
    return new InputError(
      `it has neither one number a line, nor a column called ${BLOCK_NAMES.join(', ')}; name one with --column`,
    );
  }
}

/** Streams a trace. A fault is an `InputError` that names the file, and the line if it has one. */
export async function* requestsOf(path: string, column?: string): AsyncGenerator<Request[]> {
  const reader = new Reader(column);
  try {
    for await (const lines of linesOf(path)) yield lines.flatMap((line) => reader.read(line) ?? []);
    reader.end();
  } catch (error) {
    throw error instanceof InputError
      ? new InputError(`${path === '-' ? 'stdin' : path}: ${error.message}`)
      : error;
  }
}
