import { liveBytes, PeakMeter } from "../gpu/memory.ts";

/** A run's peak memory, without what a user's callback makes between its steps. */
export class RunMeter implements Disposable {
  #meter = new PeakMeter();
  #baseline = liveBytes();
  /** What the run held when the present meter started. */
  #held = 0;
  #earlierPeak = 0;

  get peakBytes(): number {
    return Math.max(this.#earlierPeak, this.#held + this.#meter.peakBytes);
  }

  /** Runs `work` unmeasured. */
  async aside(work: () => Promise<unknown>): Promise<void> {
    this.#earlierPeak = this.peakBytes;
    this.#held += liveBytes() - this.#baseline;
    this.#meter[Symbol.dispose]();
    try {
      await work();
    } finally {
      this.#meter = new PeakMeter();
      this.#baseline = liveBytes();
    }
  }

  [Symbol.dispose](): void {
    this.#meter[Symbol.dispose]();
  }
}
