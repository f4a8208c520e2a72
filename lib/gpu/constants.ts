/**
 * Small tensors from the host, kept on the device by their contents. Every layer and step makes the same scalars
 * and index arrays again, and each copy to a GPU would wait for the work that is queued there.
 */

/** The most values in a tensor that is shared. */
export const CONSTANT_VALUES = 2 ** 16;

/** Those that no tensor holds stay until there are more than this many, or they have more than this many values. */
const MOST_IDLE = 2048, MOST_IDLE_VALUES = 2 ** 20;

/** What a tensor holds on the host. */
export type HostValues = Float32Array | Int32Array | Uint8Array;

/** A copy on the device, which nothing may write to. */
export interface Constant<Handle> {
  readonly handle: Handle;
  release(): void;
}

interface Entry<Handle> extends Constant<Handle> {
  key: string;
  bits: Int32Array | Uint8Array;
  holders: number;
}

/** The constants of one device. */
export class Constants<Handle> {
  readonly #entries = new Map<string, Entry<Handle>>();
  /** Longest idle first. */
  readonly #idle = new Set<Entry<Handle>>();
  #idleValues = 0;

  constructor(readonly free: (handle: Handle) => void) {}

  /** The copy of `values` with this `kind`, which `upload` makes if there is none. */
  acquire(kind: string, values: HostValues, upload: () => Handle): Constant<Handle> {
    const { bits, key, found } = this.#find(kind, values);
    if (found) {
      if (this.#idle.delete(found)) this.#idleValues -= bits.length;
      found.holders++;
      return found;
    }
    const entry: Entry<Handle> = {
      key,
      bits: bits.slice(),
      holders: 1,
      handle: upload(),
      release: () => this.#release(entry),
    };
    this.#entries.set(key, entry);
    return entry;
  }

  /** Makes the copies that are missing from one upload: `split` sends `joined`, and cuts it to these `lengths`. */
  preload(
    kind: string,
    arrays: readonly (Int32Array | Float32Array)[],
    split: (joined: Int32Array, lengths: number[]) => Handle[],
  ): void {
    const wanted = arrays.filter(({ length }) => length > 0 && length <= CONSTANT_VALUES)
      .map((values) => this.#find(kind, values)).filter(({ found }) => !found);
    const missing = [...new Map(wanted.map(({ key, bits }) => [key, bits])).values()];
    if (missing.length < 2) return;
    const handles = split(
      Int32Array.from(missing.flatMap((bits) => [...bits])),
      missing.map(({ length }) => length),
    );
    missing.forEach((bits, i) => this.acquire(kind, bits, () => handles[i]).release());
  }

  /** Shares none of the present copies again. */
  clear(): void {
    this.#entries.clear();
    this.trim();
  }

  /** Frees the copies that nothing holds. */
  trim(): void {
    for (const entry of this.#idle) this.#drop(entry);
  }

  #find(kind: string, values: HostValues): Pick<Entry<Handle>, "bits" | "key"> & { found?: Entry<Handle> } {
    // Bits tell −0 from 0, and find a NaN equal to itself.
    const bits = values instanceof Float32Array
      ? new Int32Array(values.buffer, values.byteOffset, values.length)
      : values;
    let hash = bits.length;
    for (let i = 0; i < bits.length; i++) hash = Math.imul(hash ^ hash >>> 15 ^ bits[i], 0x2c1b3c6d);
    const key = `${kind} ${hash}`, entry = this.#entries.get(key);
    let same = entry?.bits.length === bits.length;
    for (let i = 0; same && i < bits.length; i++) same = entry!.bits[i] === bits[i];
    return { bits, key, found: same ? entry : undefined };
  }

  #release(entry: Entry<Handle>): void {
    if (--entry.holders > 0) return;
    this.#idle.add(entry);
    this.#idleValues += entry.bits.length;
    for (const oldest of this.#idle) {
      if (this.#idle.size <= MOST_IDLE && this.#idleValues <= MOST_IDLE_VALUES) return;
      this.#drop(oldest);
    }
  }

  #drop(entry: Entry<Handle>): void {
    this.#idle.delete(entry);
    this.#idleValues -= entry.bits.length;
    if (this.#entries.get(entry.key) === entry) this.#entries.delete(entry.key);
    this.free(entry.handle);
  }
}
