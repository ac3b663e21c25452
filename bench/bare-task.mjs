const POINTS = 50;

/** One task of the bare program. Each of its scheduling points is the last of `depth` nested calls. */
export function taskOn(point, depth) {
  const inner = async () => {
    await point();
  };
  const middle = async () => {
    await inner();
  };
  const outer = async () => {
    await middle();
  };
  const call = { 3: middle, 4: outer }[depth];
  return async () => {
    for (let done = 0; done < POINTS; done++) await call();
  };
}
