/**
 * One block on two streams (Appendix S2, Eq. 7 to 12). Both attend to the keys and values of all tokens, so the
 * output is the dense block's. Only S is recorded, and to it the keys and values of U are constants.
 */
import { Attention as Mix, AttentionGradient, type AttentionLayout } from "../../gpu/ops/attention.ts";
import { rotate } from "../../gpu/ops/rotary.ts";
import { untaped, withGradient } from "../../gpu/tape.ts";
import { type Tensor, tf } from "../../gpu/tf.ts";
import type { Block } from "../../models/blocks.ts";
import type { AttentionInput } from "../../models/layers.ts";
import type { Rows } from "../../models/rows.ts";
import { Pass, type PassOptions } from "../../models/site.ts";
import type { DitchOptions } from "./options.ts";
import type { Split } from "./split.ts";

type Keys = { k: Tensor; v: Tensor };

/** Whether a block is to save U's inputs, H floats a token, in place of its keys and values, 2·H_kv. */
export function recomputesKeys(
  { layers: { key, attention } }: Block,
  choice: DitchOptions["ditchedKeys"],
): boolean {
  if (!attention.fused) return false;
  return choice === "auto" ? key.inputs < 2 * key.outputs : choice === "recomputed";
}

/** A pass in which `attend` takes the place of the block's attention. */
function attending(
  { layers }: Block,
  options: PassOptions,
  attend: (input: AttentionInput, pass: Pass) => Tensor,
): Pass {
  return new Pass({
    ...options,
    hook: (site, input, rows, pass) =>
      site.kind === "attention" && site.name === layers.attention.name
        ? attend(input as AttentionInput, pass)
        : site.forward(pass, input, rows),
  });
}

/** What the block gives its attention for the input `x`, but for the queries. */
function projectKeys({ layers, wiring }: Block, pass: Pass, x: Tensor, rows: Rows): Keys {
  const input = wiring.normFirst && layers.attentionNorm ? pass.run(layers.attentionNorm, x, rows) : x;
  const projected = pass.run(layers.key, input, rows), angles = wiring.rotary?.angles(rows.positions);
  const normed = layers.keyNorm ? pass.run(layers.keyNorm, projected, rows) : projected;
  return { k: angles ? rotate(normed, angles) : normed, v: pass.run(layers.value, input, rows) };
}

/** The block's output for all rows of `x`, in their order. Call it inside `tf.tidy`. */
export function runStreams(
  block: Block,
  pass: Pass,
  x: Tensor,
  split: Split,
  ditchedKeys: DitchOptions["ditchedKeys"],
): Tensor {
  const { attention } = block.layers, { chosen, ditched } = split, { dropoutSeed } = pass.options;
  // A seed of its own, or row i of U would have the dropout mask of row i of S.
  const plain = { dropoutSeed: dropoutSeed === undefined ? undefined : dropoutSeed + 1 };
  const overAll = (layout: AttentionLayout): AttentionLayout => ({
    ...layout,
    keyOffsets: split.rows.offsets,
  });
  const mergeKeys = (own: Keys, other: Keys): Keys => ({
    k: split.merge(own.k, other.k),
    v: split.merge(own.v, other.v),
  });
  const xDitched = split.ditchedOf(x), held: Partial<Keys & { output: Tensor }> = {};

  // U runs from start to end inside the attention of S, where the keys of S exist and those of U are first needed.
  const runDitched = (own: Keys): void => {
    const inner = attending(block, plain, ({ q, layout, ...other }, pass) => {
      const { k, v } = mergeKeys(own, other);
      Object.assign(held, { k: tf.keep(k), v: tf.keep(v) });
      return attention.forward(pass, { q, k, v, layout: overAll(layout) }, ditched.rows);
    });
    held.output = tf.keep(untaped(() => inner.run(block, xDitched, ditched.rows)));
  };

  const attendChosen = ({ q, k, v, layout: own }: AttentionInput, pass: Pass): Tensor => {
    runDitched({ k, v });
    const all = { k: held.k!, v: held.v! }, layout = overAll(own);
    // An adapter on the attention, such as a prefix, has a backward pass of its own that reads the keys.
    if (attention.adapters.length > 0 || !recomputesKeys(block, ditchedKeys)) {
      const linked = { k: split.link(k, all.k), v: split.link(v, all.v) };
      return attention.forward(pass, { q, ...linked, layout }, chosen.rows);
    }
    return withGradient({ q, k, v }, () => Mix({ q, ...all }, layout), () => ({
      save: { q, k, v, x: xDitched },
      backward(dy, saved) {
        const keys = tf.tidy(() =>
          mergeKeys(saved as Keys, projectKeys(block, new Pass(plain), saved.x, ditched.rows))
        );
        const [q, k, v] = AttentionGradient({ q: saved.q, ...keys, dy }, layout);
        return { q, k: split.chosenOf(k), v: split.chosenOf(v) };
      },
    }));
  };

  try {
    const output = attending(block, pass.options, attendChosen).run(block, split.chosenOf(x), chosen.rows);
    return split.link(output, split.merge(output, held.output!));
  } finally {
    tf.dispose(Object.values(held));
  }
}
