type Run = (...args: never[]) => number | Promise<number>;

/** The action of a command, whose result is the exit status. Its code is loaded only then, so that a short command starts quickly. */
export function action<Name extends string>(
  load: () => Promise<Record<NoInfer<Name>, Run>>,
  name: Name,
): (...args: unknown[]) => Promise<void> {
  return async (...args) => {
    process.exitCode = await (await load())[name](...(args as never[]));
  };
}
