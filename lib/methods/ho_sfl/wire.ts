/**
 * All that crosses between a server and its clients, as bytes. A message is a run of little-endian 32-bit words: its
 * kind, then its fields in order, each list after its length.
 */

const TURN = { round: "count", attempt: "count" } as const;

/** What the server needs to score a batch. In language modelling, the predicted words are the text itself. */
const LABELS = {
  /** Each example's class or target. */
  labels: "floats",
  /** The rows of each sequence, which stand for the attention mask, and the example that it belongs to. */
  lengths: "counts",
  owners: "counts",
  /** The rows that are virtual tokens. */
  virtual: "counts",
  /** In multiple choice, each example's number of options. */
  choices: "counts",
  /** Where words are predicted: the rows that predict them, and their ids. */
  predicting: "counts",
  words: "counts",
} as const;

const SCHEMA = {
  /** A client is there. */
  ready: {},
  /** A client is sampled, and given the seeds of the round's directions. */
  invite: { ...TURN, seeds: "counts" },
  /** A client asks for the rounds that it has missed, and gets them (Algorithm 3). */
  fetch: { from: "count" },
  history: { from: "count", rates: "floats", seeds: "counts", scalars: "floats" },
  /** z and the labels (Eq. 9), with the size of the client's data. */
  activation: { ...TURN, examples: "count", ...LABELS, values: "floats" },
  /** λ (Eq. 13), and the `stampOf` the activation that it answers. */
  multiplier: { ...TURN, stamp: "count", values: "floats" },
  /** v (Eq. 17), and its mean over the clients (Eq. 18). */
  scalars: { ...TURN, values: "floats" },
  average: { ...TURN, rate: "float", values: "floats" },
  /** The run is over after this many rounds. The two sides compare the digests of their θ_c. */
  finish: { round: "count", digest: "counts" },
  done: { digest: "counts" },
  /** The baselines' own: a client's trained weights, and ZO-SFL's slope. */
  weights: { values: "floats" },
  slope: { value: "float" },
} as const;

interface Types {
  count: number;
  float: number;
  counts: Int32Array;
  floats: Float32Array;
}

type Fields<Schema> = { -readonly [Name in keyof Schema]: Types[Schema[Name] & keyof Types] };

/** The name of a message. */
export type Kind = keyof typeof SCHEMA;

/** A message of one of some kinds. */
export type Message<K extends Kind = Kind> = K extends Kind ? { kind: K } & Fields<typeof SCHEMA[K]> : never;

/** The part of an activation message that says what the rows are and what is to be predicted. */
export type Labels = Fields<typeof LABELS>;

/** Why a message changed nothing, or that an expected one never came. */
export type FaultKind = "malformed" | "non-finite" | "repeated" | "late" | "unexpected" | "timeout";

/** A refused message. Whoever catches it reports it and goes on. */
export class Refusal extends Error {
  constructor(readonly kind: FaultKind, detail: string) {
    super(detail);
  }
}

/** The report of a refused or missing message. */
export interface Fault {
  kind: FaultKind;
  client: number;
  /** From 0. */
  round: number;
  detail: string;
}

const KINDS = Object.keys(SCHEMA) as Kind[];

/** The bytes of a message. */
export function encode(message: Message): Uint8Array {
  const fields = Object.entries<keyof Types>(SCHEMA[message.kind])
    .map(([name, type]) => ({ type, value: Reflect.get(message, name) as Types[keyof Types] }));
  const size = fields.reduce((sum, { value }) => sum + 1 + (typeof value === "number" ? 0 : value.length), 1);
  const counts = new Int32Array(size), floats = new Float32Array(counts.buffer);
  let at = 0;
  counts[at++] = KINDS.indexOf(message.kind);
  for (const { type, value } of fields) {
    const words = type.startsWith("float") ? floats : counts;
    if (typeof value === "number") words[at++] = value;
    else {
      counts[at++] = value.length;
      words.set(value, at);
      at += value.length;
    }
  }
  return new Uint8Array(counts.buffer);
}

/** Reads a message in which no count is negative and every number is finite, or throws a {@link Refusal}. */
export function decode(bytes: Uint8Array): Message {
  if (bytes.length === 0 || bytes.length % 4 !== 0) {
    throw new Refusal("malformed", `${bytes.length} bytes are no message`);
  }
  const counts = new Int32Array(new Uint8Array(bytes).buffer), floats = new Float32Array(counts.buffer);
  const kind = KINDS[counts[0]], message: Record<string, unknown> = { kind };
  if (!kind) throw new Refusal("malformed", `there is no message of kind ${counts[0]}`);
  let at = 1;
  for (const [name, type] of Object.entries<keyof Types>(SCHEMA[kind])) {
    const isList = type.endsWith("s"), isFloat = type.startsWith("float"), length = isList ? counts[at++] : 1;
    if (!(length >= 0 && at + length <= counts.length)) {
      throw new Refusal("malformed", `the ${kind} message ends within "${name}"`);
    }
    const words = (isFloat ? floats : counts).subarray(at, at += length);
    for (let i = 0; i < length; i++) {
      if (isFloat ? Number.isFinite(words[i]) : words[i] >= 0) continue;
      throw new Refusal(
        isFloat ? "non-finite" : "malformed",
        `the ${kind} message has ${words[i]} in "${name}"`,
      );
    }
    message[name] = isList ? words : words[0];
  }
  if (at < counts.length) throw new Refusal("malformed", `the ${kind} message runs on past its end`);
  return message as Message;
}

/** A checksum of an activation, so that a client never takes the λ of another for its own. */
export function stampOf(values: Float32Array): number {
  const words = new Int32Array(values.buffer, values.byteOffset, values.length);
  let stamp = 0;
  for (let i = 0; i < words.length; i++) stamp = Math.imul(stamp, 0x01000193) + words[i] | 0;
  return stamp >>> 1;
}
