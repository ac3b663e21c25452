import { InputError } from './errors.js';

/** A kind of event whose payload is a `D`. */
export interface EventType<D> {
  readonly name: string;
  /** Position in a runtime's table of listeners. */
  readonly index: number;
  /** The event in words. Called only when a trace is kept. */
  readonly text: (data: D) => string;
  /** The things that the event concerns, such as `slot 2`. */
  readonly about: (data: D) => readonly string[];
  /** Whether the short story of a failure may leave the event out. */
  readonly routine: (data: D) => boolean;
  /** The lane that it is drawn in, if not its task's. */
  readonly lane?: string | undefined;
}

/** How an event reads in a trace. */
export interface EventStyle<D> {
  readonly text: (data: D) => string;
  readonly about?: (data: D) => readonly string[];
  readonly routine?: boolean | ((data: D) => boolean);
  readonly lane?: string | undefined;
}

let defined = 0;

/** Declares a kind of event. Call it once, at the top level of a module. */
export function defineEvent<D>(name: string, style: EventStyle<D>): EventType<D> {
  if (typeof style?.text !== 'function')
    throw new InputError('an event takes a name, then { text: (data) => words }');
  const { text, about = (): string[] => [], routine = false, lane } = style;
  return {
    name,
    index: defined++,
    text,
    about,
    lane,
    routine: typeof routine === 'boolean' ? (): boolean => routine : routine,
  };
}

export function requireEventType<D>(type: EventType<D>): EventType<D> {
  if (type?.index === undefined)
    throw new InputError('the type of an event comes from defineEvent');
  return type;
}

type Listener<D> = (data: D) => void;

/** The listeners of one runtime. */
export class Listeners {
  private readonly byType: (Listener<never>[] | undefined)[] = new Array(defined);

  add<D>(type: EventType<D>, listener: Listener<D>): void {
    const listeners = this.byType[type.index];
    if (listeners === undefined) this.byType[type.index] = [listener];
    else listeners.push(listener);
  }

  has<D>(type: EventType<D>): boolean {
    return this.byType[type.index] !== undefined;
  }

  call<D>(type: EventType<D>, data: D): void {
    const listeners = this.byType[type.index] as Listener<D>[] | undefined;
    if (listeners !== undefined) for (const listener of listeners) listener(data);
  }
}
