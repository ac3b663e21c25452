import { EditableSchedule, type Runtime, type Scenario } from '@pagersim/sim';
import fc from 'fast-check';

/** A generated schedule. When a property fails, it shrinks to its few departures from the default order. */
export class Schedule {
  /** @internal */
  constructor(readonly editable: EditableSchedule) {}

  /** Repeats the run with `replay`. Undefined before `run`. */
  get token(): string | undefined {
    return this.editable.token;
  }

  /** Runs `scenario` under this schedule, and throws if it fails. Call it once in a property. */
  async run(scenario: Scenario): Promise<void> {
    fc.pre(await this.editable.run(scenario));
  }

  /** `fc.asyncModelRun` under this schedule, on a system that `setUp` builds on the runtime. */
  runCommands<Model extends object, Real>(
    setUp: (rt: Runtime) => Promise<{ model: Model; real: Real; finish?: () => Promise<void> }>,
    commands: Iterable<fc.AsyncCommand<Model, Real>>,
  ): Promise<void> {
    return this.run(async (rt) => {
      const system = await setUp(rt);
      await fc.asyncModelRun(() => system, commands);
      await system.finish?.();
    });
  }

  toString(): string {
    return this.editable.toString();
  }
}

class Schedules extends fc.Arbitrary<Schedule> {
  generate(random: fc.Random): fc.Value<Schedule> {
    return new fc.Value(new Schedule(EditableSchedule.sampled(random.nextInt())), undefined);
  }

  canShrinkWithoutContext(value: unknown): value is Schedule {
    return value instanceof Schedule;
  }

  shrink({ editable }: Schedule): fc.Stream<fc.Value<Schedule>> {
    return new fc.Stream(editable.simpler()).map(
      (simpler) => new fc.Value(new Schedule(simpler), undefined),
    );
  }
}

/** Schedules as the default strategy samples them. Put it first in a property, and it shrinks first. */
export function schedules(): fc.Arbitrary<Schedule> {
  return new Schedules();
}
