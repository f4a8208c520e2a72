/** NATS takes a megabyte at a time by default, and an activation is often more. So a long message goes in parts. */
import { Buffer } from "node:buffer";
import { Refusal } from "../../methods/ho_sfl/wire.ts";

/** The most that is held of one sender's unfinished message. */
const MOST_BYTES = 2 ** 30;

/** A whole message, or with a `label` "MESSAGE INDEX COUNT" a part of one. */
export interface Part {
  label?: string;
  data: Uint8Array;
}

/** Cuts a message into parts of at most `size` bytes. */
export function partsOf(bytes: Uint8Array, size: number): Part[] {
  if (bytes.length <= size) return [{ data: bytes }];
  const id = crypto.randomUUID().slice(0, 8), count = Math.ceil(bytes.length / size);
  return Array.from({ length: count }, (_, i) => ({
    label: `${id} ${i} ${count}`,
    data: bytes.subarray(i * size, (i + 1) * size),
  }));
}

interface Unfinished {
  id: string;
  count: number;
  parts: Uint8Array[];
  bytes: number;
}

/** Puts each sender's parts together. They come in order, so one that is skipped is lost. */
export class Assembler {
  readonly #open = new Map<string, Unfinished>();

  /** Returns any message that is now whole, after the reason for whatever had to be dropped. */
  add(sender: string, label: string | undefined, data: Uint8Array): (Uint8Array | Refusal)[] {
    if (label === undefined) return [data];
    const [, id, ...numbers] = /^(\w+) (\d{1,9}) (\d{1,9})$/.exec(label) ?? [];
    const [index, count] = numbers.map(Number), earlier = this.#open.get(sender);
    if (!(index < count)) return [new Refusal("malformed", "a part of a message is wrongly numbered")];
    const belongs = earlier?.id === id && earlier.count === count;
    if (belongs && index < earlier.parts.length) {
      return [new Refusal("repeated", "a part of a message came twice")];
    }
    if (!belongs && index > 0) {
      return [new Refusal("malformed", "a part came without the start of its message")];
    }

    const message = belongs ? earlier : { id, count, parts: [], bytes: 0 };
    const dropped = earlier && !belongs ? [new Refusal("malformed", "a message never came to its end")] : [];
    this.#open.delete(sender);
    if (index > message.parts.length) return [new Refusal("malformed", "a part of a message is missing")];
    if ((message.bytes += data.length) > MOST_BYTES) {
      return [...dropped, new Refusal("malformed", "a message is over a gibibyte; lower the batch size")];
    }
    if (message.parts.push(data) === count) return [...dropped, Buffer.concat(message.parts)];
    this.#open.set(sender, message);
    return dropped;
  }
}
