/** What every method that uses only forward passes promises: probes never touch the stored weights. */
import { assertEquals, assertRejects } from "@std/assert";
import { TunebookError } from "../../lib/base/errors.ts";
import { useBackend } from "../../lib/gpu/backend.ts";
import { train } from "../../lib/train/train.ts";
import { TINY_MLP } from "../support/tiny.ts";

await useBackend("cpu");

for (const method of ["mezo", "agzo", "zoop", "guided-zo", "helene", "zosa"]) {
  const settings = { ...TINY_MLP, method, evaluateEvery: 0 };

  Deno.test(`${method} at a rate of zero leaves every bit as it was after 1,000 steps`, async () => {
    const start = await train({ ...settings, steps: 0 });
    const end = await train({ ...settings, steps: 1000, options: { learningRate: 0 } });
    assertEquals(end.snapshot.trained, start.snapshot.trained);
  });

  Deno.test(`${method} reports a probe too small for float32`, async () => {
    await assertRejects(
      () => train({ ...settings, steps: 20, options: { epsilon: 1e-12 } }),
      TunebookError,
      '"epsilon"',
    );
  });
}
