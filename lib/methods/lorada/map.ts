/**
 * "LoRaDA: Low-Rank Direct Attention Adaptation for Efficient LLM Fine-tuning". Its module, LMAM, adds a learned map
 * S of positions to the attention probabilities, after the softmax: O = (P + S)·V (Eq. 12, 13). That is computed as
 * P·V + S·V, so the fused attention kernel stays and P is never stored.
 */
import { TunebookError } from "../../base/errors.ts";
import { noise, stream } from "../../gpu/noise.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Attention, AttentionInput } from "../../models/layers.ts";
import type { Rows } from "../../models/rows.ts";
import type { Adapter, Pass } from "../../models/site.ts";
import { MemoParameter } from "../core/memo.ts";
import { causalMask, Frame, type Token, tokensOf } from "./frame.ts";
import { type MapOptions, mapShapes } from "./options.ts";
import { laneScores, softmaxMix } from "./softmaxes.ts";

/** Some consecutive slots. */
type Span = Pick<Frame, "first" | "slots">;

/** S is precomputed for the first 32, 64, 128, … slots, as texts need them, so a wide window costs short ones little. */
const LEAST_PRECOMPUTED = 32;

/** LMAM on one attention layer. */
export class AttentionMap implements Adapter<AttentionInput> {
  /** W_a as [h_s, n, r] and W_b as [h_s, r, n] (Eq. 6), or the one [h_s, n, n] map of the full form. */
  readonly parameters: MemoParameter[];

  constructor(readonly site: Pick<Attention, "name" | "shape">, readonly options: MapOptions, seed: number) {
    const shapes = mapShapes(site, options), whole = { first: 0, slots: options.mapWindow };
    const names = options.mapForm === "full" ? ["map"] : ["map_a", "map_b"];
    this.parameters = shapes.map((shape, i) => {
      const name = `${site.name}.${names[i]}`;
      const values = tf.tidy(() => {
        if (names[i] === "map_a" || options.mapStart === "gaussian") return noise(stream(seed, name), shape);
        // The paper gives no start. W_b = 0 would leave the position term, so it is W_b + e that starts at zero.
        return tf.sub(tf.fill(shape, 0), names[i] === "map" ? 0 : this.#positionTerm(whole));
      });
      return new MemoParameter(name, values, "adapter");
    });
  }

  /** Part of S before any mask: [h_s, rows, columns] (Eq. 8 to 10). The stored factors are not changed. */
  map(pass: Pass, rows: Span, columns: Span): Tensor {
    return this.#product(this.parameters.map((parameter) => pass.read(parameter)), rows, columns);
  }

  /** The same, cut from a stored S while the factors stay as they are, as in evaluation and generation (§3.3). */
  #mapOn(pass: Pass, rows: Span, columns: Span): Tensor {
    const factors = this.parameters.map((parameter) => pass.read(parameter)), [owner] = this.parameters;
    if (factors.length === 1 || !owner.settled(this.parameters, factors)) {
      return this.#product(factors, rows, columns);
    }
    const reach = Math.max(LEAST_PRECOMPUTED, rows.first + rows.slots, columns.first + columns.slots);
    const span = { first: 0, slots: Math.min(this.options.mapWindow, 2 ** Math.ceil(Math.log2(reach))) };
    return cut(owner.remembered(span.slots, () => this.#product(factors, span, span)), rows, columns);
  }

  #product([a, b]: Tensor[], rows: Span, columns: Span): Tensor {
    const { mapScale } = this.options;
    if (!b) return tf.mul(cut(a, rows, columns), mapScale);
    const left = tf.add(
      tf.slice(a, [0, rows.first, 0], [-1, rows.slots, -1]),
      tf.expandDims(this.#positionTerm(rows), 1),
    );
    const right = tf.add(
      tf.slice(b, [0, 0, columns.first], [-1, -1, columns.slots]),
      this.#positionTerm(columns),
    );
    return tf.mul(tf.matMul(left, right), mapScale);
  }

  apply(pass: Pass, input: AttentionInput, _rows: Rows, base: (input: AttentionInput) => Tensor): Tensor {
    const { q, v, layout } = input, { mapWindow, mapPlacement, mapFusion } = this.options;
    const tokens = tokensOf(layout, mapWindow, mapPlacement), { causal } = this.site.shape;
    if (tokens.queries.length < tokens.keys.length && tokens.keys.some(({ slot }) => slot < 0)) {
      throw new TunebookError(
        `Cannot decode past ${mapWindow} tokens with a cache: a trailing map then moves, which changes earlier ` +
          `tokens; generate with "cache" false, or train with "mapPlacement" set to "leading"`,
      );
    }
    const inside = (all: Token[]): Token[] => all.filter(({ slot }) => slot >= 0 && slot < mapWindow);
    if (inside(tokens.queries).length === 0) return base(input);
    const frame = (some: Token[]): Frame =>
      new Frame(some, {
        sequences: layout.keyOffsets.length - 1,
        heads: layout.heads,
        mapHeads: this.parameters[0].shape[0],
      });
    const queries = frame(inside(tokens.queries)), keys = frame(inside(tokens.keys));
    const map = this.#mapOn(pass, queries, keys);
    if (mapFusion === "logits") {
      const [allQueries, allKeys] = [frame(tokens.queries), frame(tokens.keys)];
      const padded = tf.pad(map, [[0, 0], margins(queries, allQueries), margins(keys, allKeys)]);
      return this.#beforeSoftmax(padded, input, allQueries, allKeys);
    }
    // Places past the end of a sequence hold zero values, which masks the map's columns there.
    const values = keys.spread(v, layout.keyHeads);
    const mixed = mapFusion === "softmax"
      ? softmaxMix({ map, values }, queries, keys, causal)
      : tf.matMul(causal ? tf.mul(map, causalMask(queries, keys)) : map, values);
    return tf.add(base(input), queries.pack(mixed, q.shape[0]));
  }

  /** softmax(logits + S)·V, which takes the place of the layer's own attention. */
  #beforeSoftmax(map: Tensor, { q, k, v, layout }: AttentionInput, queries: Frame, keys: Frame): Tensor {
    const { heads, keyHeads, scale } = layout;
    const scores = tf.mul(
      laneScores(queries.spread(q, heads), keys.spread(k, keyHeads), queries, keys),
      scale,
    );
    const values = keys.spread(v, keyHeads);
    return queries.pack(
      softmaxMix({ map, scores, values }, queries, keys, this.site.shape.causal),
      q.shape[0],
    );
  }

  /** e_p = 10000^(−2p/n) (Eq. 7). */
  #positionTerm({ first, slots }: Span): Tensor {
    const { mapWindow, mapPositions } = this.options;
    return tf.tensor1d(
      Float32Array.from(
        { length: slots },
        (_, p) => mapPositions ? 1e4 ** (-2 * (first + p) / mapWindow) : 0,
      ),
    );
  }
}

function cut(map: Tensor, rows: Span, columns: Span): Tensor {
  return tf.slice(map, [0, rows.first, columns.first], [-1, rows.slots, columns.slots]);
}

/** The slots of `outer` before and after those of `inner`. */
function margins(inner: Span, outer: Span): [number, number] {
  return [inner.first - outer.first, outer.first + outer.slots - inner.first - inner.slots];
}
