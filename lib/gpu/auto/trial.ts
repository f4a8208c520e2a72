/** The trial that `auto` puts a GPU through. Run as a script with a backend's name, it answers with an `Outcome`. */
import { useBackend } from "../backend.ts";
import { answer, problemOf } from "../isolated.ts";
import { KERNEL_TOLERANCE, kernelErrors } from "../kernel_checks.ts";
import { owned, valuesOf } from "../memory.ts";
import { AddNoise, noise, stream } from "../noise.ts";
import { activate } from "../ops/activation.ts";
import { attend } from "../ops/attention.ts";
import { linear } from "../ops/linear.ts";
import { normalize } from "../ops/norm.ts";
import { type Tensor, tf } from "../tf.ts";
import type { Outcome } from "./remembered.ts";

/** One block of MiniLM, the default model, on 16 texts of 64 tokens. */
const TEXTS = 16, TOKENS = 64, WIDTH = 384, HEADS = 12;
const SHAPES = [...new Array(4).fill([WIDTH, WIDTH]), [4 * WIDTH, WIDTH], [WIDTH, 4 * WIDTH]];
const TIMED_STEPS = 5, ENOUGH_SECONDS = 2;

function blockLoss(x: Tensor, [query, key, value, output, up, down]: Tensor[]): Tensor {
  const offsets = Int32Array.from({ length: TEXTS + 1 }, (_, i) => i * TOKENS),
    norm = { centred: true, epsilon: 1e-5 };
  const layout = { queryOffsets: offsets, keyOffsets: offsets, heads: HEADS, keyHeads: HEADS, scale: 0.2 };
  const mixed = attend({ q: linear(x, query), k: linear(x, key), v: linear(x, value) }, layout);
  const hidden = normalize(tf.add(x, linear(mixed, output)), norm);
  return tf.mean(tf.square(tf.add(hidden, linear(activate(linear(hidden, up), "gelu"), down))));
}

/** The least time of a step that perturbs the weights, runs forward and backward, and reads; and what it read. */
async function timeSteps(): Promise<{ seconds: number; found: number }> {
  const weights = SHAPES.map((shape, i) => noise(stream(0, `weight ${i}`), shape, 0.05));
  const x = noise(stream(0, "input"), [TEXTS * TOKENS, WIDTH]);
  using _ = owned([x, weights]);
  const step = (): Promise<Float32Array> =>
    valuesOf(() => {
      const moved = weights.map((base, i) =>
        AddNoise({ base }, { ...stream(1, `weight ${i}`), shape: base.shape, scale: 1e-3, fixedShape: true })
      );
      return tf.norm(tf.grad((x) => blockLoss(x, moved))(x));
    });
  const [found] = await step(), times: number[] = []; // the first step compiles
  for (let spent = 0; times.length < TIMED_STEPS && spent < ENOUGH_SECONDS; spent += times.at(-1)!) {
    const started = performance.now();
    await step();
    times.push((performance.now() - started) / 1000);
  }
  return { seconds: Math.min(...times), found };
}

/** Checks a backend's answers, and times it beside cpu. It leaves cpu current. */
export async function tryBackend(name: string): Promise<Outcome> {
  try {
    const { gpu, description } = await useBackend(name);
    const wrong = (await kernelErrors()).find(({ error }) => !(error <= KERNEL_TOLERANCE));
    if (wrong) {
      return { problem: `its ${wrong.kernel} is wrong by ${wrong.error.toPrecision(2)} of its size` };
    }
    const own = await timeSteps();
    await useBackend("cpu");
    const cpu = await timeSteps();
    if (Math.abs(own.found / cpu.found - 1) < 1e-3) {
      return { gpu, description, seconds: own.seconds, cpuSeconds: cpu.seconds };
    }
    return { problem: `it gave a gradient of length ${own.found} where cpu gave ${cpu.found}` };
  } catch (error) {
    return { problem: problemOf(error) };
  }
}

if (import.meta.main) {
  answer(await tryBackend(Deno.args[0]));
  Deno.exit(0);
}
