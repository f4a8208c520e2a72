/**
 * Reads the part of Python's pickle format that `torch.save` uses for a dictionary of tensors. It calls nothing that
 * a file names: the caller says what the few known names stand for, and all else is plain data or is refused.
 */
import { TunebookError } from "../../base/errors.ts";
import { cutShort } from "./disk.ts";

/** A model with 10,000 tensors takes about 400,000 steps and nests 5 deep. */
const MAX_STEPS = 4_000_000, MAX_DEPTH = 32;

/** Names for the steps that are refused, so that an error can say what a file holds. */
const REFUSED = new Map(Object.entries({
  i: "INST",
  o: "OBJ",
  P: "PERSID",
  "\x81": "NEWOBJ",
  "\x92": "NEWOBJ_EX",
  "\x82": "EXT1",
  "\x83": "EXT2",
  "\x84": "EXT4",
  "\x8f": "EMPTY_SET",
  "\x91": "FROZENSET",
  B: "BINBYTES",
  C: "SHORT_BINBYTES",
}));

/** A name that a pickle may use. With `build`, it may also be applied to a tuple. */
export class Known {
  constructor(readonly name: string, readonly build?: (items: unknown[]) => unknown) {}
}

/** What the names and the persistent ids of a pickle stand for. */
export interface Meanings {
  names: ReadonlyMap<string, Known>;
  persistent(id: unknown): unknown;
}

/** The error for something that is neither a tensor nor plain data. */
export function notPlain(path: string, what: string): TunebookError {
  return new TunebookError(
    `"${path}" holds ${what}, and only tensors and plain containers are read from a pickle: if you trust the file, ` +
      "load it in Python and save its weights with save_pretrained(folder)",
  );
}

/** Reads one pickle after another from `bytes`. Lists and tuples become arrays, and dictionaries maps. */
export class Unpickler {
  position = 0;
  #stack: unknown[] = [];
  #marked: unknown[][] = [];
  readonly #memo = new Map<number, unknown>();
  readonly #depths = new WeakMap<object, number>();

  constructor(readonly path: string, readonly bytes: Uint8Array, readonly meanings: Meanings) {}

  next(): unknown {
    this.#stack = [];
    this.#marked = [];
    this.#memo.clear();
    for (let steps = 0; steps < MAX_STEPS; steps++) {
      const code = String.fromCharCode(this.#whole(1));
      if (code === ".") return this.#pop();
      this.#step(code);
    }
    return this.#damaged("has over 4 million steps");
  }

  // deno-fmt-ignore
  #step(code: string): unknown {
    const stack = this.#stack;
    switch (code) {
      case "\x80": return this.#take(1); // PROTO
      case "\x95": return this.#take(8); // FRAME
      case "N": return stack.push(null);
      case "\x88": case "\x89": return stack.push(code === "\x88");
      case "K": return stack.push(this.#whole(1));
      case "M": return stack.push(this.#whole(2));
      case "J": return stack.push(this.#whole(4) | 0);
      case "\x8a": return stack.push(this.#long());
      case "G": return stack.push(new DataView(this.#take(8).slice().buffer).getFloat64(0));
      case "X": case "T": return stack.push(this.#text(this.#whole(4)));
      case "\x8c": case "U": return stack.push(this.#text(this.#whole(1)));
      case "(": return this.#mark();
      case "}": return stack.push(new Map());
      case "]": case ")": return stack.push([]);
      case "t": return this.#tuple(this.#sinceMark());
      case "\x85": case "\x86": case "\x87": return this.#tuple(this.#last(code.charCodeAt(0) - 0x84));
      case "a": return this.#append(this.#last(1));
      case "e": return this.#append(this.#sinceMark());
      case "s": return this.#set(this.#last(2));
      case "u": return this.#set(this.#sinceMark());
      case "q": return this.#memo.set(this.#whole(1), this.#top());
      case "r": return this.#memo.set(this.#whole(4), this.#top());
      case "\x94": return this.#memo.set(this.#memo.size, this.#top());
      case "h": return stack.push(this.#recall(this.#whole(1)));
      case "j": return stack.push(this.#recall(this.#whole(4)));
      case "c": return stack.push(this.#known([this.#line(), this.#line()]));
      case "\x93": return stack.push(this.#known(this.#last(2)));
      case "Q": return stack.push(this.meanings.persistent(this.#pop()));
      case "R": return stack.push(this.#apply(this.#last(2)));
      // BUILD gives a state dictionary its attribute `_metadata`, which is of no use here.
      case "b": return this.#pop() instanceof Map && this.#top() instanceof Map || this.#refuse("an object with state");
      default: return this.#refuse(`the pickle instruction ${REFUSED.get(code) ?? `number ${code.charCodeAt(0)}`}`);
    }
  }

  #take(length: number): Uint8Array {
    if (this.position + length > this.bytes.length) this.#damaged("ends too soon, or is over 32 MiB");
    return this.bytes.subarray(this.position, this.position += length);
  }

  #whole(length: number): number {
    return this.#take(length).reduceRight((value, byte) => value * 256 + byte, 0);
  }

  /** Beyond 2⁵³ it is rounded, and so fails every check of a size. */
  #long(): number {
    const bytes = this.#take(this.#whole(1));
    return Number(
      BigInt.asIntN(8 * bytes.length, bytes.reduceRight((value, byte) => value << 8n | BigInt(byte), 0n)),
    );
  }

  #text(length: number): string {
    return new TextDecoder().decode(this.#take(length));
  }

  #line(): string {
    const end = this.bytes.subarray(this.position, this.position + 256).indexOf(10);
    return end < 0 ? this.#damaged("has a name with no end") : this.#text(end + 1).slice(0, -1);
  }

  #last(count: number): unknown[] {
    return this.#stack.length < count
      ? this.#damaged("uses a value that it lacks")
      : this.#stack.splice(-count);
  }

  #pop(): unknown {
    return this.#last(1)[0];
  }

  #top(): unknown {
    return this.#stack.length > 0 ? this.#stack.at(-1) : this.#pop();
  }

  #mark(): void {
    if (this.#marked.push(this.#stack) > MAX_DEPTH) this.#damaged(`nests over ${MAX_DEPTH} deep`);
    this.#stack = [];
  }

  #sinceMark(): unknown[] {
    const items = this.#stack;
    this.#stack = this.#marked.pop() ?? this.#damaged("closes a list that it never opened");
    return items;
  }

  /** Notes that `items` lie inside `container`. */
  #nest(container: object, items: unknown[]): void {
    const depthOf = (item: unknown): number => this.#depths.get(item as object) ?? 0;
    const depth = items.reduce((most: number, item) => Math.max(most, depthOf(item) + 1), depthOf(container));
    if (depth > MAX_DEPTH) this.#damaged(`nests over ${MAX_DEPTH} deep`);
    this.#depths.set(container, depth);
  }

  #tuple(items: unknown[]): void {
    this.#nest(items, items);
    this.#stack.push(items);
  }

  #append(items: unknown[]): void {
    const list = this.#top();
    if (!Array.isArray(list)) return this.#damaged("appends to what is not a list");
    this.#nest(list, items);
    for (const item of items) list.push(item);
  }

  #set(items: unknown[]): void {
    const map = this.#top();
    if (!(map instanceof Map) || items.length % 2 !== 0) return this.#damaged("has a broken dictionary");
    this.#nest(map, items);
    for (let i = 0; i < items.length; i += 2) map.set(items[i], items[i + 1]);
  }

  #recall(index: number): unknown {
    return this.#memo.has(index) ? this.#memo.get(index) : this.#damaged("refers to a value that it lacks");
  }

  #known(parts: unknown[]): Known {
    if (!parts.every((part) => typeof part === "string")) this.#damaged("has a name that is not text");
    const name = parts.map((part) => (part as string).slice(0, 100)).join(".");
    return this.meanings.names.get(name) ?? this.#refuse(`the Python name ${JSON.stringify(name)}`);
  }

  #apply([known, items]: unknown[]): unknown {
    if (known instanceof Known && known.build && Array.isArray(items)) return known.build(items);
    return this.#refuse(`a call of ${known instanceof Known ? `"${known.name}"` : "plain data"}`);
  }

  #refuse(what: string): never {
    throw notPlain(this.path, what);
  }

  #damaged(fault: string): never {
    throw cutShort(this.path, `its pickle ${fault}`);
  }
}
