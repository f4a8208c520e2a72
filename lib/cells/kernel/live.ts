import { bundleOf, describeError, type MimeBundle } from "./bundle.ts";
import { beforeCellEnds, inKernel, markShown } from "./execution.ts";
import { currentRun, type RunScope } from "./scope.ts";

export { inKernel };

/** Jupyter's server drops output that comes too fast. */
const FRAME_GAP_MS = 100;

let moves = 0;

/** A control was moved, so each output's next frame need not wait. The page sends one move at a time. */
export function hurryNextFrames(): void {
  moves++;
}

/**
 * One output that is updated in place, at most ten times a second; the last frame always arrives.
 * Made inside a reactive cell, it draws in that cell's output. Outside a kernel it draws nothing.
 */
export class LiveDisplay {
  readonly #id = crypto.randomUUID();
  readonly #scope?: RunScope;
  #placed = false;
  #closed = false;
  #waiting?: { frame: unknown };
  #sending?: Promise<void>;
  #framesTaken = 0;
  #sentAt = -Infinity;
  #movesSeen = moves;
  #timer?: ReturnType<typeof setTimeout>;

  /** @param options.standalone Keeps an output of its own even inside a reactive cell. */
  constructor({ standalone = false }: { standalone?: boolean } = {}) {
    this.#scope = standalone ? undefined : currentRun();
  }

  /** Shows a value. A function is a thunk, which is called only if its frame is really sent. */
  show(value: unknown): void {
    if (this.#closed || !inKernel()) return;
    if (this.#scope) return this.#scope.show(value);
    this.#waiting = { frame: value };
    beforeCellEnds(this.flush);
    this.#sendWhenDue();
  }

  /** Sends the next frame at once, to a new output in the running notebook cell. Earlier ones keep in step. */
  moveHere(): void {
    this.#placed = false;
    this.#sentAt = -Infinity;
  }

  /** Resolves once the newest frame has been sent. */
  readonly flush = async (): Promise<void> => {
    const taken = this.#framesTaken;
    while (this.#waiting && this.#framesTaken === taken) {
      await (this.#sending ?? new Promise((resolve) => setTimeout(resolve, this.#untilDue())));
      this.#sendWhenDue();
    }
    await this.#sending;
  };

  /** Sends the last frame. If `final` is also the notebook cell's last value, it is not shown a second time. */
  async close(final?: unknown): Promise<void> {
    if (final !== undefined) this.show(final);
    this.#closed = true;
    await this.flush();
    if (!this.#scope) markShown(final);
  }

  #untilDue(): number {
    return this.#movesSeen < moves ? 0 : Math.max(0, this.#sentAt + FRAME_GAP_MS - performance.now());
  }

  // The clock is read on every call, because a loop that never yields gives no timer a turn.
  #sendWhenDue(): void {
    if (!this.#waiting || this.#sending) return;
    if (this.#untilDue() > 0) {
      this.#timer ??= setTimeout(() => {
        this.#timer = undefined;
        this.#sendWhenDue();
      }, this.#untilDue());
      return;
    }
    const { frame } = this.#waiting;
    this.#waiting = undefined;
    this.#framesTaken++;
    const bundle = render(frame);
    if (!(bundle instanceof Promise)) return this.#send(bundle);
    this.#sending = bundle.then((data) => {
      this.#sending = undefined;
      this.#send(data);
      this.#sendWhenDue();
    });
  }

  #send(data: MimeBundle): void {
    const type = this.#placed ? "update_display_data" : "display_data";
    this.#placed = true;
    this.#sentAt = performance.now();
    this.#movesSeen = moves;
    Deno.jupyter.broadcast(type, { data, metadata: {}, transient: { display_id: this.#id } });
  }
}

/** A frame's bundle. A chart that cannot be drawn must not end the work it reports on, so it shows its error. */
export function render(frame: unknown): MimeBundle | Promise<MimeBundle> {
  const failed = (error: unknown): MimeBundle => ({
    "text/plain": `Cannot draw this value. ${describeError(error)}`,
  });
  try {
    const value = typeof frame === "function" ? frame() : frame;
    const bundle = value instanceof Promise ? value.then(bundleOf) : bundleOf(value);
    return bundle instanceof Promise ? bundle.catch(failed) : bundle;
  } catch (error) {
    return failed(error);
  }
}
