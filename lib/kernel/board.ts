/** What the page shows: each cell's outputs, with a note on any that is not current. */
import type { Front, Request } from "./front.ts";
import type { Notebook, PlainCell } from "./graph/notebook.ts";
import { holdOn, remarkOn, type Standing, type Standings } from "./graph/standing.ts";
import type { Note } from "./notes.ts";
import { Outputs } from "./outputs.ts";

/** A rerun that comes sooner than this replaces the old outputs with no note in between. */
export const NOTE_DELAY_MS = 400;

const UNREACHED =
  "This page does not show the reruns of cells that ran before it was loaded: run those cells again.";
const OTHER_SOURCE = "The kernel last ran another version of this cell: run it again.";

interface Place {
  outputs: Outputs;
  /** When it ceased to be current. */
  pendingSince?: number;
  /** Whether it was run from the editor while blocked, so that its outputs are wanted. */
  ranBlocked: boolean;
  /** Whether the page has other code for it than the kernel ran. */
  differs: boolean;
}

export class Board {
  readonly #places = new WeakMap<PlainCell, Place>();
  #lastRun?: PlainCell;

  constructor(
    private readonly front: Front,
    private readonly notebook: Notebook,
    private readonly kernelId: string,
  ) {}

  /** New, empty outputs for a request from the editor. */
  open(request: Request, cell?: PlainCell): Outputs {
    const outputs = new Outputs(this.front, this.kernelId, request);
    if (cell) this.#places.set(cell, { outputs, ranBlocked: true, differs: false });
    this.#lastRun = cell;
    return outputs;
  }

  outputsOf(cell: PlainCell): Outputs | undefined {
    return this.#places.get(cell)?.outputs;
  }

  /** The client that a cell's outputs go to. */
  sessionOf(cell: PlainCell): string | undefined {
    return this.outputsOf(cell)?.request.header.session;
  }

  /** Sends a cell's outputs, now and from now on, in answer to `request`. */
  attach(cell: PlainCell, request: Request, source: string): void {
    const place = this.#places.get(cell);
    if (!place) return;
    place.differs = source !== cell.code;
    place.outputs.request = request;
    place.outputs.showAgain();
  }

  /** Brings the notes up to date, but for cells that are about to be run anew. Returns whether one is yet to come. */
  annotate(standings: Standings, queued: ReadonlySet<PlainCell>): boolean {
    let toCome = false;
    for (const cell of this.notebook.cells.values()) {
      const place = this.#places.get(cell);
      if (!place || queued.has(cell)) continue;
      const standing = standings.of(cell);
      if (standing.state === "running" && !place.outputs.isOutgoing) continue;
      const pending = ["due", "waiting", "running"].includes(standing.state);
      place.pendingSince = pending ? place.pendingSince ?? performance.now() : undefined;
      place.ranBlocked &&= standing.state === "blocked";
      if (!pending) place.outputs.annotate(this.#noteOn(cell, standing, place));
      else if (performance.now() - place.pendingSince! < NOTE_DELAY_MS) toCome = true;
      else {place.outputs.annotate({
          text: standing.state === "running" ? "Running…" : "Waiting to rerun…",
          outputs: "dimmed",
        });}
    }
    return toCome;
  }

  #noteOn(cell: PlainCell, { state, reason }: Standing, { ranBlocked, differs }: Place): Note | undefined {
    const remarks = this.notebook.isOff
      ? []
      : [remarkOn(this.notebook, cell), this.#isCutOff(cell) && UNREACHED];
    const text = (...first: string[]): string =>
      [...first, ...remarks, differs && OTHER_SOURCE].filter(Boolean).join(" ");
    if (state === "stale") return { text: text(`Stale: ${reason}.`), outputs: "dimmed", run: cell.id };
    if (state === "blocked") {
      // The outputs of a costly cell are not thrown away for a slip above it.
      const dimmed = ranBlocked || holdOn(this.notebook, cell) !== undefined;
      return {
        text: text(`Blocked: ${reason}.`),
        outputs: ranBlocked && cell.failed ? "kept" : dimmed ? "dimmed" : "hidden",
      };
    }
    return text() === "" ? undefined : { text: text(), outputs: differs ? "dimmed" : "kept" };
  }

  /** Whether the cell that was run last has dependents whose outputs go to a page that is gone. */
  #isCutOff(cell: PlainCell): boolean {
    if (cell !== this.#lastRun) return false;
    return [...this.notebook.wiring.downstream(cell)].some((other) =>
      (this.sessionOf(other) ?? this.sessionOf(cell)) !== this.sessionOf(cell)
    );
  }
}
