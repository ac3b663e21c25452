import { InputError } from '@pagersim/sim';
import { CsvError, parse } from 'csv-parse/sync';

/** One row of a trace. */
export interface Request {
  readonly block: number;
  readonly isWrite: boolean;
}

/** The columns that a user has named. An `opColumn` of `none` makes every request a read. */
export interface Columns {
  readonly column?: string | undefined;
  readonly opColumn?: string | undefined;
}

/** In order of preference. */
export const BLOCK_NAMES = ['block', 'lbn', 'lba', 'sector'];
const OPERATION_NAMES = ['op', 'operation', 'opcode', 'rw', 'r/w', 'read/write'];
/** These can mean other things, so one counts only if its first row is a read or a write. */
const VAGUE_OPERATION_NAMES = [
  'type',
  'iotype',
  'io type',
  'io_type',
  'action',
  'cmd',
  'command',
  'direction',
  'rwbs',
];
const DELIMITERS = ['\t', ';', ',', '|', ' '];
/** In words, and as the SCSI commands of 6, 10, 12 and 16 bytes. */
const READS = /^(r|rd|read|ra|rm|rs|(0x)?(0?8|28|a8|88))$/;
const WRITES = /^(w|wr|write|wm|ws|(0x)?(0?a|2a|aa|8a))$/;

function fieldsOf(line: string, delimiter: string): string[] {
  if (!line.includes('"'))
    return delimiter === ' ' ? line.trim().split(/\s+/) : line.split(delimiter);
  try {
    return parse(line, { delimiter, trim: delimiter !== ' ', relaxQuotes: true })[0] ?? [];
  } catch (error) {
    if (error instanceof CsvError) return [line];
    throw error;
  }
}

/** Also as a spreadsheet saves it: `1,234`, `1 234` or `1234.0`. NaN if it is no whole number, or not exact. */
export function blockIn(field: string): number {
  const text = field.trim();
  const digits = /^\d{1,3}([,' \u00a0\u202f]\d{3})+$/.test(text)
    ? text.replace(/\D/g, '')
    : text.replace(/\.00?$/, '');
  return /^(\d+|0x[\da-f]+)$/i.test(digits) && Number.isSafeInteger(Number(digits))
    ? Number(digits)
    : Number.NaN;
}

const quoted = (text: string): string => JSON.stringify(text.trim().slice(0, 40));
const simplified = (name: string): string => name.replace(/^\s*#/, '').trim().toLowerCase();

/** How the rows of one trace are read. */
export class Table {
  private constructor(
    private readonly delimiter: string,
    private readonly width: number,
    private readonly blockColumn: number,
    private readonly operationColumn: number,
  ) {}

  /** For a number a line, if `line` is one. A spreadsheet may have added quotes, or empty cells. */
  static plain(line: string): Table | undefined {
    const delimiter = /[,;\t]\s*$/.exec(line)?.[0][0] ?? '\t';
    const [first = '', ...others] = fieldsOf(line, delimiter);
    // Unquoted, `1,234` could as well be two columns.
    const isAmbiguous = !line.includes('"') && /\d[, ]\d/.test(first);
    return !isAmbiguous && blockIn(first) >= 0 && others.join('').trim() === ''
      ? new Table(delimiter, 1, 0, -1)
      : undefined;
  }

  /** If `line` has a block column. `next` is the line after it. */
  static headedBy(line: string, next: string, { column, opColumn }: Columns): Table | undefined {
    for (const delimiter of DELIMITERS) {
      const fields = fieldsOf(line.replace(/^\s*#\s*/, ''), delimiter).map(simplified);
      const columnsOf = (wanted: readonly string[]): number[] =>
        wanted.map((name) => fields.indexOf(simplified(name))).filter((at) => at >= 0);
      const [blockColumn] = columnsOf(column === undefined ? BLOCK_NAMES : [column]);
      if (blockColumn === undefined) continue;
      const first = fieldsOf(next, delimiter).map(simplified);
      const [operationColumn = -1] =
        opColumn === undefined
          ? [
              ...columnsOf(OPERATION_NAMES),
              ...columnsOf(VAGUE_OPERATION_NAMES).filter((at) =>
                [READS, WRITES].some((it) => it.test(first[at] ?? '')),
              ),
            ]
          : columnsOf([opColumn]);
      return new Table(
        delimiter,
        fields.findLastIndex((name) => name !== '') + 1,
        blockColumn,
        operationColumn,
      );
    }
    return undefined;
  }

  get hasOperations(): boolean {
    return this.operationColumn >= 0;
  }

  /** A title in words can look like a header with spaces. */
  get couldBeTitle(): boolean {
    return this.delimiter === ' ';
  }

  isRow(line: string): boolean {
    const fields = fieldsOf(line, this.delimiter);
    return (
      (!this.couldBeTitle || fields.length === this.width) &&
      blockIn(fields[this.blockColumn] ?? '') >= 0
    );
  }

  parse(line: string, number: number): Request {
    const fields = fieldsOf(line, this.delimiter);
    const refuse = (fault: string): never => {
      throw new InputError(`line ${number}: ${fault}`);
    };
    if (fields.length < this.width || fields.slice(this.width).join('').trim() !== '')
      refuse(
        `it has ${fields.length} ${fields.length === 1 ? 'field' : 'fields'}, not ${this.width}`,
      );
    const field = fields[this.blockColumn] as string;
    const block = blockIn(field);
    if (Number.isNaN(block)) refuse(`${quoted(field)} is not a block number`);
    const operation = fields[this.operationColumn]?.trim().toLowerCase() ?? 'read';
    const isWrite = WRITES.test(operation);
    if (!isWrite && !READS.test(operation))
      refuse(`${quoted(operation)} is neither a read nor a write`);
    return { block, isWrite };
  }
}
