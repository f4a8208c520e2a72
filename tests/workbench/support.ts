import { assertEquals, assertRejects } from "@std/assert";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { defineMethod, type Run, tf, tune, TunebookError, type TuneSettings } from "../../mod.ts";
import { TINY_MLP } from "../support/tiny.ts";

/** A few quiet steps on the tiny network. */
export const brief = (method: string, settings: Partial<Parameters<typeof tune>[0] & TuneSettings> = {}) =>
  tune({ ...TINY_MLP, method, steps: 4, evaluateEvery: 0, quiet: true, ...settings });

export const valuesOf = ({ snapshot }: Run) =>
  [...snapshot.trained.values()].flatMap(({ values }) => [...values]);

/** The work is refused with these words, and leaves no tensor behind. */
export async function assertRefused(work: () => unknown, words: string) {
  const bytes = liveBytes();
  const error = await assertRejects(async () => await work(), TunebookError, words);
  assertEquals(liveBytes(), bytes, words);
  return error;
}

/** LoRA through the public door. `bend` is put between its factors. */
export const defineLora = (name: string, bend = (hidden: tf.Tensor) => hidden) =>
  defineMethod({
    name,
    options: { rank: 2 },
    defaults: { learningRate: 0.02 },
    adapter: ({ inputs, outputs, noise, options: { rank } }) => ({
      trained: { a: tf.mul(noise("a", [rank, inputs]), inputs ** -0.5), b: tf.zeros([outputs, rank]) },
      output: (x, { a, b }, linear) => linear(bend(linear(x, a)), b),
    }),
  });
