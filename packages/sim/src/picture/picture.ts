// What a trace page shows beyond the entries of a trace. All times are steps.

/** One thing of a model's state, such as a slot. */
export interface StateRow {
  /** Spelled as in the events' `about`. */
  readonly name: string;
  /** By column. */
  readonly cells: Readonly<Record<string, string | number>>;
  /** The cells that cannot all be right. */
  readonly disagreements?: readonly Disagreement[];
}

/** Cells of a row that contradict each other. */
export interface Disagreement {
  readonly columns: readonly string[];
  readonly why: string;
}

/** Where a message or a span belongs. */
export interface Placing {
  /** A lane that is no task, such as `kernel`. Default: the running task's. */
  readonly lane?: string | undefined;
  readonly about?: readonly string[] | undefined;
}

/** How a model adds to the picture of a run. None of its calls is a step. */
export interface Picture {
  /** `rows` is called after every step, and must change nothing. A row that it leaves out stays as it was. */
  table(title: string, rows: () => Iterable<StateRow>): void;
  /** Begins an arrow. The task that receives the message calls the result. */
  send(label: string, placing?: Placing): () => void;
  /** Begins a bar, which a call of the result ends. */
  span(label: string, placing?: Placing): () => void;
}

/** A stretch of one lane. */
export interface Bar {
  readonly kind: 'holds' | 'waits' | 'held-back' | 'works';
  readonly lane: string;
  readonly label: string;
  readonly from: number;
  /** Absent if it lasts to the end of the run. */
  to?: number;
}

/** A message; or a wake-up, from the step that lets a task go on to the step in which it does. */
export interface Arrow {
  readonly kind: 'message' | 'wake';
  readonly label: string;
  readonly from: { readonly lane: string; readonly step: number };
  readonly to: { readonly lane: string; readonly step: number };
  readonly about?: readonly string[] | undefined;
}

/** A row as it is from the end of `step` on. */
export interface StateChange extends StateRow {
  readonly table: string;
  readonly step: number;
}

/** All that was drawn in one replay, in the order of steps. */
export interface Drawing {
  readonly bars: readonly Bar[];
  readonly arrows: readonly Arrow[];
  readonly changes: readonly StateChange[];
}
