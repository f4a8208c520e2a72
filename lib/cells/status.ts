import { inKernel } from "./kernel/live.ts";

/** A line of progress on standard error: redrawn in a terminal, now and then in a log, and never in a notebook. */
export class StatusLine implements Disposable {
  readonly #terminal = Deno.stderr.isTerminal();
  #shownAt = performance.now();
  #visible = false;

  /** `line` is called only when it is really shown. */
  show(line: () => string): void {
    if (inKernel() || performance.now() - this.#shownAt < (this.#terminal ? 100 : 5000)) return;
    this.#shownAt = performance.now();
    this.#visible = this.#terminal;
    // Wrapping is switched off for the line, so that a narrow terminal redraws it in place.
    this.#write(this.#terminal ? `\r\x1b[K\x1b[?7l${line()}\x1b[?7h` : `${line()}\n`);
  }

  [Symbol.dispose](): void {
    if (this.#visible) this.#write("\r\x1b[K");
  }

  #write(text: string): void {
    Deno.stderr.writeSync(new TextEncoder().encode(text));
  }
}
