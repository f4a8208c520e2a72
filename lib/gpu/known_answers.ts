import { valuesOf } from "./memory.ts";
import { noise, noiseAt, stream } from "./noise.ts";
import { linear } from "./ops/linear.ts";
import { tf } from "./tf.ts";

function expect(what: string, found: Float32Array, wanted: (index: number) => number): void {
  const index = found.findIndex((value, i) => !(Math.abs(value - wanted(i)) <= 1e-3));
  if (index >= 0) throw new Error(`its ${what} gave ${found[index]} where ${wanted(index)} is right`);
}

/** Catches a driver or BLAS that starts but computes wrongly. The product is large enough to reach the BLAS. */
export async function checkKnownAnswers(): Promise<void> {
  const [rows, inputs, outputs] = [67, 65, 66];
  const x = Float32Array.from({ length: rows * inputs }, (_, i) => i % 7 - 3);
  const weight = Float32Array.from({ length: outputs * inputs }, (_, i) => i % 11 - 5);
  const product = await valuesOf(() =>
    linear(tf.tensor(x, [rows, inputs]), tf.tensor(weight, [outputs, inputs]))
  );
  expect("matrix product", product, (index) => {
    const row = Math.floor(index / outputs) * inputs, column = index % outputs * inputs;
    let sum = 0;
    for (let p = 0; p < inputs; p++) sum += x[row + p] * weight[column + p];
    return sum;
  });

  const source = stream(1, "known answer");
  expect("noise", await valuesOf(() => noise(source, [257])), (index) => noiseAt(source, index));
}
