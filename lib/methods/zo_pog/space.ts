/** What stays fixed while a prompt is searched for: its candidates, its start and the scale of A. All of it follows from the seed. */
import { TunebookError } from "../../base/errors.ts";
import { flag, type Options, real, whole } from "../../base/options.ts";
import { Random } from "../../base/random.ts";
import { mean, sum } from "../../base/statistics.ts";
import { range } from "../../models/rows.ts";
import { gaussian, moved, type Search } from "./search.ts";
import type { Description } from "./service.ts";

/** The fixed prompts of Table 9: three of tokens, and three drawn among the embeddings. */
export const STARTS = ["random", "repeated", "consecutive", "gaussian", "uniform", "orthogonal"] as const;

/** The settings of the tokens. */
export interface TokenOptions {
  virtualTokens: number;
  candidates: number;
}

/** Their descriptions. */
export const TOKEN_OPTIONS: Options<TokenOptions> = {
  virtualTokens: whole(4, "The number n of tokens before the text", { min: 1, max: 4096 }),
  candidates: whole(100, "The tokens V that each position chooses from", { min: 2, max: 2 ** 16 }),
};

/** The settings of the offsets. */
export interface OffsetOptions {
  dimensions: number;
  projectionScale: number;
  textOnly: boolean;
}

/** Their descriptions. */
export const OFFSET_OPTIONS: Options<OffsetOptions> = {
  dimensions: whole(50, "The length d of z, which a fixed random matrix A turns into offsets", { min: 1 }),
  projectionScale: real(100, "The deviation of A's entries, in units of the embeddings' over √d", {
    above: 0,
  }),
  textOnly: flag(false, "Sends the token nearest to each vector, as to a service that takes no offsets"),
};

/** The options that shape a space. A search has those of the halves that it learns. */
export type SpaceOptions = Pick<TokenOptions, "virtualTokens"> & Partial<TokenOptions & OffsetOptions> & {
  start?: "learned" | typeof STARTS[number];
};

/** The embeddings of a vocabulary. */
export interface Table {
  width: number;
  deviation: number;
  /** [vocabulary, width] */
  values: Float32Array;
}

/** The prompts that a search can reach. */
export interface Space {
  seed: number;
  vocabulary: readonly number[];
  /** How many of the vocabulary's first tokens a position chooses from. */
  candidates: number;
  /** The fixed prompt, as places in the vocabulary. */
  start: number[];
  /** What turns those tokens' embeddings into the start, where that is not made of tokens: [positions · width]. */
  shift?: Float32Array;
  /** The embeddings' width, and the deviation of A's entries. */
  projection?: { width: number; deviation: number };
  /** Present if vectors are to be sent as their nearest tokens. */
  table?: Table;
}

async function readTable(service: Description, tokens: readonly number[], need: string): Promise<Table> {
  if (typeof service.embed !== "function") {
    throw new TunebookError(`Cannot ${need}: give the service a function "embed", or use "bdpl"`);
  }
  const rows = await service.embed(tokens), width = service.offsets?.width ?? rows?.[0]?.length;
  const sound = Array.isArray(rows) && rows.length === tokens.length && width > 0 &&
    rows.every((row) => row?.length === width && Array.from(row).every(Number.isFinite));
  if (!sound) {
    throw new TunebookError(
      `Cannot use the service: "embed" must give each token a vector of finite numbers, all of the embeddings' width`,
    );
  }
  const values = new Float32Array(rows.length * width);
  rows.forEach((row, i) => values.set(row, i * width));
  return { width, values, deviation: deviationOf(values) };
}

/** The standard deviation of some numbers. */
export function deviationOf(values: Float32Array): number {
  const centre = mean(values);
  return Math.sqrt(sum(values, (value) => (value - centre) ** 2) / values.length);
}

/** Rows whose entries have a mean square of 1. */
function drawnStart(kind: string, positions: number, width: number, random: Random): Float64Array[] {
  if (kind === "uniform") {
    return range(0, positions).map(() =>
      new Float64Array(width).map(() => Math.sqrt(3) * (2 * random.uniform() - 1))
    );
  }
  const rows = range(0, positions).map(() => gaussian(width, random));
  if (kind === "gaussian") return rows;
  if (positions > width) {
    throw new TunebookError(
      `Cannot make ${positions} orthogonal vectors of width ${width}: lower "virtualTokens"`,
    );
  }
  const overlap = (a: Float64Array, b: Float64Array): number => sum(a, (x, i) => x * b[i]) / width;
  return rows.reduce<Float64Array[]>((done, row) => {
    const rest = done.reduce((rest, other) => moved(rest, -overlap(rest, other), other), row);
    const size = Math.sqrt(overlap(rest, rest));
    return [...done, rest.map((value) => value / size)];
  }, []);
}

function startingTokens(
  kind: string,
  positions: number,
  vocabulary: readonly number[],
  random: Random,
): number[] {
  const size = vocabulary.length, first = random.below(size);
  if (kind === "repeated") return new Array(positions).fill(first);
  if (kind !== "consecutive") return range(0, positions).map(() => random.below(size));
  const byId = range(0, size).sort((a, b) => vocabulary[a] - vocabulary[b]);
  return range(0, positions).map((i) => byId[(first + i) % size]);
}

/** Lays out the space of a search on a service, or says what the service lacks for it. It makes no query. */
export async function openSpace(
  service: Description,
  { learns }: Search,
  { virtualTokens, candidates = 0, dimensions, projectionScale, textOnly, start: kind = "learned" }:
    SpaceOptions,
  seed: number,
): Promise<Space> {
  const { vocabulary } = service, random = new Random(seed, "prompt start");
  const start = startingTokens(kind, virtualTokens, vocabulary, random);
  const space: Space = { seed, vocabulary, candidates: Math.min(candidates, vocabulary.length), start };
  if (!learns.offsets) return space;

  if (textOnly || !service.offsets) {
    space.table = await readTable(service, vocabulary, "learn offsets and send only tokens");
  }
  const { width, deviation } = space.table ?? service.offsets!;
  space.projection = { width, deviation: projectionScale! * deviation / Math.sqrt(dimensions!) };
  if (["gaussian", "uniform", "orthogonal"].includes(kind)) {
    const { values } = await readTable(service, start.map((at) => vocabulary[at]), `use the start "${kind}"`);
    const rows = drawnStart(kind, virtualTokens, width, random);
    space.shift = values.map((value, at) => deviation * rows[Math.floor(at / width)][at % width] - value);
  }
  return space;
}
