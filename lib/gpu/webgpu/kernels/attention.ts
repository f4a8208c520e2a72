/**
 * Attention on packed rows, with no matrix of probabilities. A workgroup owns one head of one row. It goes through
 * the row's partners in blocks: each thread weighs one partner, and then each sums one column over the block.
 */
import {
  Attention,
  AttentionGradient,
  type AttentionInputs,
  type AttentionLayout,
} from "../../ops/attention.ts";
import { GROUP_REDUCTIONS, type Settings, type Shader } from "../shader.ts";
import { register } from "./register.ts";

const dot = (name: string, a: string, b: string): string => `
  fn ${name}(query: u32, key: u32) -> f32 {
    var total = 0.0;
    for (var d = 0u; d < p.size; d++) { total += ${a}(query * p.size + d) * ${b}(key * p.size + d); }
    return total;
  }`;

// `query` and `key` count heads: row · heads + head.
const HELPERS = `
  ${GROUP_REDUCTIONS}
  ${dot("similarity", "q", "k")}
  ${dot("pull", "dy", "v")}
  var<workgroup> weights: array<vec2f, LANES>;`;

/** Adds the block's partners, weighted by one component of `weights`, to this workgroup's part of `out`. */
const gather = (out: string, component: "x" | "y", source: string, partner: string): string => `
  for (var d = lane; d < p.size; d += LANES) {
    var sum = 0.0;
    for (var j = done; j < min(done + LANES, count); j++) {
      sum += weights[j - done].${component} * ${source}((${partner}) * p.size + d);
    }
    ${out}[group * p.size + d] += sum;
  }`;

const clear = (out: string): string =>
  `for (var d = lane; d < p.size; d += LANES) { ${out}[group * p.size + d] = 0.0; }`;

const KEY = "(start + j) * p.key_heads + group % p.heads / (p.heads / p.key_heads)";

/** The output or, for the gradient, dq and each query's largest score, softmax total and mean pull. */
const byQuery = (gradient: boolean): Shader => ({
  name: gradient ? "attentionQueryGradient" : "attention",
  per: "group",
  floats: ["scale"],
  helpers: HELPERS,
  main: `
    let start = spans(group / p.heads * 2u);
    let count = spans(group / p.heads * 2u + 1u);
    var own_most = LOWEST;
    var own = vec2f();
    for (var j = lane; j < count; j += LANES) {
      let score = p.scale * similarity(group, ${KEY});
      let higher = max(own_most, score);
      own = own * exp(own_most - higher) + exp(score - higher) * vec2f(1.0, ${
    gradient ? `pull(group, ${KEY})` : "0.0"
  });
      own_most = higher;
    }
    let most = group_max(lane, own_most);
    own *= exp(own_most - most);
    let total = group_sum(lane, own.x);
    ${
    gradient
      ? `let mean = group_sum(lane, own.y) / total;
    if (lane == 0u) { totals[3u * group] = most; totals[3u * group + 1u] = total; totals[3u * group + 2u] = mean; }`
      : ""
  }
    ${clear("out")}
    for (var done = 0u; done < count; done += LANES) {
      if (done + lane < count) {
        let j = done + lane;
        let probability = exp(p.scale * similarity(group, ${KEY}) - most) / total;
        weights[lane] = vec2f(probability ${gradient ? `* p.scale * (pull(group, ${KEY}) - mean)` : ""});
      }
      workgroupBarrier();
      ${gather("out", "x", gradient ? "k" : "v", KEY)}
      workgroupBarrier();
    }`,
});

const FORWARD = byQuery(false), QUERY_GRADIENT = byQuery(true);

const QUERY = "(start + j / sharing) * p.heads + group % p.key_heads * sharing + j % sharing";

const KEY_GRADIENTS: Shader = {
  name: "attentionKeyGradients",
  per: "group",
  floats: ["scale"],
  helpers: HELPERS,
  main: `
    let row = group / p.key_heads;
    let sharing = p.heads / p.key_heads;
    let start = spans(2u * (p.queries + row));
    let count = spans(2u * (p.queries + row) + 1u) * sharing;
    ${clear("dk")}
    ${clear("dv")}
    for (var done = 0u; done < count; done += LANES) {
      weights[lane] = vec2f();
      if (done + lane < count) {
        let j = done + lane;
        let query = ${QUERY};
        if (row < spans(query / p.heads * 2u) + spans(query / p.heads * 2u + 1u)) {
          let probability = exp(p.scale * similarity(query, group) - totals(3u * query)) / totals(3u * query + 1u);
          weights[lane] = probability * vec2f(p.scale * (pull(query, group) - totals(3u * query + 2u)), 1.0);
        }
      }
      workgroupBarrier();
      ${gather("dk", "x", "q", QUERY)}
      ${gather("dv", "y", "dy", QUERY)}
      workgroupBarrier();
    }`,
};

/** For each query, its first key and how many it sees; then for each key, its sequence's first query and their count. */
function spansOf({ queryOffsets, keyOffsets, visible }: AttentionLayout): Int32Array {
  const queries = queryOffsets.at(-1)!, spans = new Int32Array(2 * (queries + keyOffsets.at(-1)!));
  for (let s = 0; s + 1 < queryOffsets.length; s++) {
    for (let row = queryOffsets[s]; row < queryOffsets[s + 1]; row++) {
      spans[2 * row] = keyOffsets[s];
      spans[2 * row + 1] = visible?.[row] ?? keyOffsets[s + 1] - keyOffsets[s];
    }
    for (let row = queries + keyOffsets[s]; row < queries + keyOffsets[s + 1]; row++) {
      spans[2 * row] = queryOffsets[s];
      spans[2 * row + 1] = queryOffsets[s + 1] - queryOffsets[s];
    }
  }
  return spans;
}

function settingsOf({ q }: AttentionInputs, { heads, keyHeads, scale }: AttentionLayout): Settings {
  return { heads, key_heads: keyHeads, scale, size: q.shape[1]! / heads, queries: q.shape[0] };
}

/** Registers the kernels. */
export function registerAttention(): void {
  register(Attention, ({ q, k, v }, layout, gpu) => {
    const out = gpu.empty(q.shape), inputs = { q, k, v, dy: undefined, spans: spansOf(layout) };
    gpu.run(FORWARD, {
      items: q.shape[0] * layout.heads,
      outputs: { out },
      inputs,
      parameters: settingsOf(inputs, layout),
    });
    return out;
  });

  register(AttentionGradient, ({ q, k, v, dy }, layout, gpu) => {
    const [dq, dk, dv] = [q, k, v].map(({ shape }) => gpu.empty(shape));
    const items = q.shape[0] * layout.heads, totals = gpu.empty([items, 3]);
    const inputs = { q, k, v, dy, spans: spansOf(layout) }, parameters = settingsOf(inputs, layout);
    gpu.run(QUERY_GRADIENT, { items, outputs: { out: dq, totals }, inputs, parameters });
    gpu.run(KEY_GRADIENTS, {
      items: k.shape[0] * layout.keyHeads,
      outputs: { dk, dv },
      inputs: { ...inputs, totals },
      parameters,
    });
    gpu.disposeData(totals.dataId);
    return [dq, dk, dv];
  });
}
