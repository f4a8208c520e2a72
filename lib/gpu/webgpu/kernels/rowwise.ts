/** Kernels with one workgroup for each row: normalisation, cross-entropy and Gram-Schmidt. */
import { CrossEntropy } from "../../ops/loss.ts";
import {
  DEPENDENT_SHARE,
  Normalize,
  NormalizeGradient,
  type NormAttrs,
  Orthonormalize,
} from "../../ops/norm.ts";
import type { Tensor, tf } from "../../tf.ts";
import type { WgslBackend } from "../backend.ts";
import { GROUP_REDUCTIONS, type Shader } from "../shader.ts";
import { commonSize, register } from "./register.ts";

/** Runs `body` for this thread's columns `j` of the row. */
const eachColumn = (body: string): string => `for (var j = lane; j < p.width; j += LANES) { ${body} }`;

/** Declares `name`, the sum of `term` over the row. */
const rowSum = (name: string, term: string): string =>
  `var ${name} = 0.0; ${eachColumn(`${name} += ${term};`)} ${name} = group_sum(lane, ${name});`;

const STANDARDIZE = `
  let at = group * p.width;
  let count = f32(p.width);
  ${rowSum("total", "x(at + j)")}
  let mean = select(0.0, total / count, p.centred == 1u);
  ${rowSum("squares", "(x(at + j) - mean) * (x(at + j) - mean)")}
  let inverse = inverseSqrt(squares / count + p.epsilon);`;
const UNIT = "((x(at + j) - mean) * inverse)", GAIN = "select(1.0, weight(j), has_weight)";

const NORMALIZE: Shader = {
  name: "normalize",
  per: "group",
  floats: ["epsilon"],
  helpers: GROUP_REDUCTIONS,
  main: `${STANDARDIZE} ${eachColumn(`out[at + j] = ${UNIT} * ${GAIN} + bias(j);`)}`,
};

const NORMALIZE_GRADIENT: Shader = {
  ...NORMALIZE,
  name: "normalizeGradient",
  main: `
    ${STANDARDIZE}
    ${rowSum("along", `dy(at + j) * ${GAIN} * ${UNIT}`)}
    ${rowSum("shift", `dy(at + j) * ${GAIN}`)}
    shift *= f32(p.centred);
    ${eachColumn(`out[at + j] = (dy(at + j) * ${GAIN} - (${UNIT} * along + shift) / count) * inverse;`)}`,
};

const CROSS_ENTROPY: Shader = {
  name: "crossEntropy",
  per: "group",
  helpers: GROUP_REDUCTIONS,
  main: `
    let at = group * p.width;
    var most = LOWEST;
    ${eachColumn("most = max(most, logits(at + j));")}
    most = group_max(lane, most);
    ${rowSum("total", "exp(logits(at + j) - most)")}
    if (has_dy) {
      ${
    eachColumn("out[at + j] = dy(group) * (exp(logits(at + j) - most) / total - f32(j == classes(group)));")
  }
    } else if (lane == 0u) {
      out[group] = log(total) + (most - logits(at + classes(group)));
    }`,
};

/** Rows `p.first` up to `p.end` of each matrix, each against the finished rows before it. */
const ORTHONORMALIZE_ROWS: Shader = {
  name: "orthonormalizeRows",
  per: "group",
  helpers: GROUP_REDUCTIONS,
  main: `
    let start = group * p.rank * p.width;
    for (var row = p.first; row < p.end; row++) {
      let at = start + row * p.width;
      ${eachColumn("out[at + j] = x(at + j);")}
      ${rowSum("before", "out[at + j] * out[at + j]")}
      for (var turn = 0u; turn < 2u * row; turn++) {
        let earlier = start + turn % row * p.width;
        ${rowSum("along", "out[at + j] * out[earlier + j]")}
        ${eachColumn("out[at + j] -= along * out[earlier + j];")}
      }
      ${rowSum("left", "out[at + j] * out[at + j]")}
      let factor = select(0.0, inverseSqrt(left), sqrt(left) > ${DEPENDENT_SHARE} * sqrt(before));
      ${eachColumn("out[at + j] *= factor;")}
    }`,
};

/** A launch takes as many rows as read about this many values. Drivers cut a thread that runs long short. */
const ORTHONORMAL_VALUES = 2 ** 16;

function normalize(
  shader: Shader,
  inputs: { x: Tensor } & Record<string, Tensor | undefined>,
  { centred, epsilon }: NormAttrs,
  gpu: WgslBackend,
): tf.TensorInfo {
  const { x, dy } = inputs,
    width = x.shape.at(-1)!,
    items = commonSize(x.size, dy) / width,
    out = gpu.empty(x.shape);
  gpu.run(shader, { items, outputs: { out }, inputs, parameters: { width, centred: +centred, epsilon } });
  return out;
}

/** Registers them. */
export function registerRowwise(): void {
  register(
    Normalize,
    ({ x, weight, bias }, attrs, gpu) => normalize(NORMALIZE, { x, weight, bias }, attrs, gpu),
  );
  register(
    NormalizeGradient,
    ({ x, weight, dy }, attrs, gpu) => normalize(NORMALIZE_GRADIENT, { x, weight, dy }, attrs, gpu),
  );

  register(CrossEntropy, ({ logits, dy }, { targets }, gpu) => {
    const [items, width] = logits.shape as [number, number], out = gpu.empty(dy ? logits.shape : [items]);
    gpu.run(CROSS_ENTROPY, {
      items,
      outputs: { out },
      inputs: { logits, dy, classes: targets },
      parameters: { width },
    });
    return out;
  });

  register(Orthonormalize, ({ x }, _, gpu) => {
    const [items, rank, width] = x.shape as [number, number, number], out = gpu.empty(x.shape);
    const together = Math.max(1, Math.floor(ORTHONORMAL_VALUES / (rank * Math.max(width, 256))));
    for (let first = 0; first < rank; first += together) {
      const parameters = { rank, width, first, end: Math.min(rank, first + together) };
      gpu.run(ORTHONORMALIZE_ROWS, { items, outputs: { out }, inputs: { x }, parameters });
    }
    return out;
  });
}
