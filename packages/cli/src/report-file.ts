import { readFileSync, statSync } from 'node:fs';
import { InputError, isIoError, requireName } from '@pagersim/sim';
import * as v from 'valibot';

const FORMAT = 1;
const MAX_REPORT_BYTES = 256 * 1024 * 1024;

const Report = v.object({
  format: v.number(),
  failures: v.array(v.object({ kind: v.string(), token: v.string() })),
  token: v.optional(v.string()),
});

/** UTF-8, or the UTF-16 that a redirection in Windows PowerShell gives, with or without its mark. */
function decode(bytes: Uint8Array): string {
  const [first, second] = bytes;
  if ((first === 0xff && second === 0xfe) || (first !== 0 && second === 0))
    return new TextDecoder('utf-16le').decode(bytes);
  if ((first === 0xfe && second === 0xff) || (first === 0 && second !== 0))
    return new TextDecoder('utf-16be').decode(bytes);
  return new TextDecoder().decode(bytes);
}

function readText(path: string): string {
  try {
    const stats = statSync(path);
    if (stats.isDirectory()) throw new InputError(`${path} is a directory, not a report`);
    if (stats.size > MAX_REPORT_BYTES)
      throw new InputError(`${path} is too large for a report: over 256 MiB`);
    if (stats.isCharacterDevice()) throw new InputError(`${path} is a device, not a report`);
    return decode(readFileSync(path));
  } catch (error) {
    if (!isIoError(error)) throw error;
    if (error.code !== 'ENOENT' && error.code !== 'ENAMETOOLONG')
      throw new InputError(`cannot read ${path}: ${error.code}`);
    const shown = path.length > 100 ? `${path.slice(0, 100)}...` : path;
    throw new InputError(
      `"${shown}" is neither a report file nor a replay token, which begins with "ps1:"`,
    );
  }
}

function parseReport(path: string, text: string): v.InferOutput<typeof Report> {
  let json: { format?: unknown } | null;
  try {
    // A report begins at its brace: `npm start` prints lines of its own before it.
    json = JSON.parse(text.slice(Math.max(0, text.search(/^\s*\{/m))));
  } catch (error) {
    throw new InputError(`${path} is not a JSON report: ${(error as Error).message}`);
  }
  if (typeof json?.format === 'number' && json.format !== FORMAT) {
    throw new InputError(
      `${path} has report format ${json.format}; this pagersim reads format ${FORMAT}`,
    );
  }
  const { success, output, issues } = v.safeParse(Report, json);
  if (success) return output;
  const field = v.getDotPath(issues[0]);
  throw new InputError(
    `${path} is not a pagersim report${field === null ? '' : `: "${field}" is missing or wrong`}`,
  );
}

/** The token of one failure in a report, and the kinds of the others. A file may also hold just a token. */
export function tokenInFile(
  path: string,
  kind: string | undefined,
): { token: string; others: string[] } {
  const text = readText(path).trim();
  if (/^ps\d+:/.test(text)) return { token: text, others: [] };
  const report = parseReport(path, text);
  const kinds = report.failures.map((failure) => failure.kind);
  const wanted =
    kind === undefined || kinds.length === 0 ? kinds[0] : requireName('kind', kind, kinds);
  const token = report.failures.find((failure) => failure.kind === wanted)?.token ?? report.token;
  if (token === undefined)
    throw new InputError(`${path} reports no failure, so there is nothing to replay`);
  return { token, others: kinds.filter((other) => other !== wanted) };
}
