// deno-lint-ignore-file no-explicit-any require-await
import { assert, assertEquals } from "@std/assert";
import { liveBytes } from "../../lib/gpu/memory.ts";
import { defineMethod, tf, TrainingError, useBackend } from "../../mod.ts";
import { testOnBackends } from "../support/backends.ts";
import { bitsOf } from "../support/tiny.ts";
import { assertRefused, brief, valuesOf } from "./support.ts";

await useBackend("cpu");

const still = ({ weight }: any) => ({ weight });
const define = (fields: object) => defineMethod({ name: "faulty", ...fields } as any);

Deno.test("a bad definition is refused, and leaves the earlier one", async () => {
  define({ step: still });
  const cases: [object, string][] = [
    [{}, "at least one of"],
    [{ name: "lora", step: still }, "built in"],
    [{ name: "a+b", step: still }, "name it with"],
    [{ name: undefined }, "give an object with a name"],
    [{ steps: still }, 'did you mean "step"'],
    [{ step: 3 }, '"step" must be of type function'],
    [{ state: () => ({}) }, "which it lacks"],
    [{ step: still, state: () => ["m"] }, "return shapes by name"],
    [{ step: still, options: { beta: { default: 2, below: 1 } } }, "expected a number below 1"],
    [{ step: still, options: { beta: { default: 0, mni: 0 } } }, 'did you mean "min"'],
    [{ step: still, options: { beta: [] } }, "give it a default"],
    [{ step: still, options: { learningRate: 1 } }, 'set it in "defaults"'],
    [
      { gradient: still, options: { weightDecay: 0 } },
      '"faulty" and "sgd" both have the option "weightDecay"',
    ],
    [{ adapter: still, options: { targets: "all" } }, 'every adapter has the option "targets"'],
    [{ step: still, defaults: { learnRate: 1 } }, 'did you mean "learningRate"'],
    [{ step: still, defaults: { learningRate: -1 } }, "at least 0"],
    [{ step: still, defaults: { steps: 1.5 } }, "a whole number"],
  ];
  for (const [fields, words] of cases) await assertRefused(() => define(fields), words);
  const run = await brief("faulty");
  assertEquals(run.after.loss, run.before.loss);
  define({ step: still, options: { rank: 1 } });
  await assertRefused(() => brief("faulty+lora"), '"faulty" and "lora" both have the option "rank"');
});

Deno.test("a bad choice of weights or a bad adapter is refused", async () => {
  const adapter = (output: unknown, more = {}) => ({
    adapter: ({ outputs }: any) => ({ trained: { b: tf.zeros([outputs]) }, output, ...more }),
  });
  const cases: [object, string][] = [
    [{ trains: () => "yes" }, "return true or false"],
    [{ trains: async () => true }, "must not be async"],
    [{ adapter: () => tf.zeros([2]) }, "return { trained, output }"],
    [{ adapter: ({ noise }: any) => noise([2, 2]) }, "give noise a name"],
    [adapter(still, { fixed: { c: 1 } }), '"c" is not a tensor'],
    [{ adapter: () => ({ trained: { b: tf.div(0, 0) }, output: still }) }, "not finite"],
    [adapter((_: any, { b }: any) => b), "its output is [16], expected [2,16]"],
    [adapter(async (x: any) => x), "must not be async"],
    [adapter((x: any) => tf.matMul(x, tf.zeros([3, 3]))), 'the adapter of "faulty" on'],
    [{
      adapter({ outputs }: any) {
        const stray = tf.ones([outputs]);
        return { trained: { b: tf.zeros([outputs]) }, output: (x: any) => tf.mul(x, stray) };
      },
    }, "used after it was freed"],
  ];
  for (const [fields, words] of cases) await assertRefused(() => brief(define(fields)), words);
});

/** A fault in the third step is reported with these words, and the run is as after the second. */
async function assertWhole(method: string, words: string) {
  const error = await assertRefused(() => brief(method), words);
  assert(error instanceof TrainingError, words);
  assertEquals(bitsOf(error.run), bitsOf(await brief(method, { steps: 2 })), words);
}

const isLast = (tensor: tf.Tensor) => tensor.size === 2;

testOnBackends("a step that fails at its last tensor moves none", async ({ name: backend }) => {
  const faults: [(next: any) => unknown, string][] = [
    [({ weight, state }) => ({ weight: tf.div(weight, 0), state }), "is not finite"],
    [({ weight, state }) => ({ weight, state: { m: tf.mul(state.m, NaN) } }), "is not finite"],
    [() => JSON.parse("{"), 'the step of "faulty" for'],
    [({ weight, state }) => ({ weight: tf.sum(weight), state }), "its weight is [], expected [2]"],
    [({ weight }) => ({ weight }), 'its state "m" is missing'],
    [({ weight, state }) => ({ weight, state: { ...state, v: weight } }), 'the state "v"; declare it'],
    [({ weight }) => weight, "return { weight }"],
    [async (next) => next, "must not be async"],
    [(next) => (next.weight.dispose(), next), "has been disposed"],
  ];
  for (const [fault, words] of faults.slice(0, backend === "cpu" ? undefined : 1)) {
    define({
      state: (shape: number[]) => ({ m: shape }),
      step({ weight, gradient, state, index }: any) {
        const next = {
          weight: tf.sub(weight, tf.mul(gradient, 0.01)),
          state: { m: tf.add(state.m, gradient) },
        };
        return index === 2 && isLast(weight) ? fault(next) : next;
      },
    });
    for (const gradient of ["backprop", "mezo", "agzo"]) await assertWhole(`${gradient}+faulty`, words);
  }
});

testOnBackends(
  "where gradients stream, no NaN is stored and the error says that the step is not whole",
  async () => {
    define({
      step: ({ weight, gradient, index }: any) => ({
        weight: tf.sub(weight, tf.mul(gradient, index === 2 && isLast(weight) ? NaN : 0.01)),
      }),
    });
    for (const gradient of ["per-layer", "zoop"]) {
      const error = await assertRefused(
        () => brief(`${gradient}+faulty`),
        "not whole: 3 of the tensors took it",
      );
      assert(valuesOf((error as TrainingError).run).every(Number.isFinite));
    }
  },
);

Deno.test("a gradient that fails moves nothing", async () => {
  let earlier: unknown;
  const faults: [(context: any) => unknown, string][] = [
    [({ direction }) => direction().times(0 / 0), "is NaN"],
    [({ direction, loss }) => direction().times(loss() - loss()), "a missing await"],
    [
      ({ direction }) => direction().map((z: any) => isLast(z) ? tf.log(tf.zerosLike(z)) : z),
      "is not finite",
    ],
    [({ direction }) => direction().map((z: any) => isLast(z) ? tf.sum(z) : z), "is [], expected [2]"],
    [({ direction }) => direction().map(async (z: any) => z), "must not be async"],
    [({ direction }) => direction(-1), 'Cannot set "draw"'],
    [({ direction, loss }) => loss(direction(), NaN), "give a finite number"],
    [({ loss }) => loss(1e-3), "is not a direction"],
    [() => tf.ones([2]), "its result is not a direction"],
    [() => earlier, "of another step"],
    [({ exact }) => exact(), "backpropagates: true"],
    [({ direction, memory }) => (memory.z = direction()), "memory.z is not a number"],
    [() => JSON.parse("{"), 'the gradient of "faulty": it threw'],
  ];
  for (const [fault, words] of faults) {
    define({
      gradient(context: any) {
        context.memory.count = context.index;
        return context.index === 2 ? fault(context) : earlier = context.direction();
      },
    });
    await assertWhole("faulty", words);
  }
});

Deno.test("what a function leaks is freed, and what it disposes of is not the model's", async () => {
  const outside = tf.scalar(0.5), bytes = liveBytes();
  const careless = (untidy: boolean) =>
    define({
      async adapter({ weight, inputs, outputs }: any) {
        await tf.ones([64]).data();
        if (untidy) weight.dispose();
        return {
          trained: { w: tf.zeros([outputs, inputs]) },
          fixed: { outside },
          output(x: any, { w, outside }: any, linear: any) {
            const y = tf.mul(linear(x, w), outside);
            if (untidy) tf.dispose([x, w, outside]);
            return y;
          },
        };
      },
      backpropagates: true,
      async gradient({ exact }: any) {
        const g = await exact(), two = tf.scalar(2);
        await tf.ones([64]).data();
        return g.map((values: any) => tf.mul(values, two));
      },
      step({ weight, gradient }: any) {
        const next = tf.sub(weight, tf.mul(gradient, 0.1));
        if (untidy) tf.dispose([weight, gradient]);
        return { weight: next };
      },
    });
  const run = await brief(careless(true));
  assert(run.after.loss < run.before.loss);
  assertEquals(valuesOf(run), valuesOf(await brief(careless(false))));
  assertEquals([liveBytes(), outside.isDisposed], [bytes, false]);
  outside.dispose();
});
