/**
 * Attention on packed rows, with no matrix of probabilities. A workgroup owns one head of one row. It goes through
 * the row's partners in blocks: each thread weighs one partner, and then each sums one column over the block.
 */
import {
  Attention,
  AttentionGradient,
  type AttentionInputs,
  type AttentionLayout,
  keyRanges,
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
  fn score_of(query: u32, key: u32) -> f32 {
    let score = p.scale * similarity(query, key);
    if (p.cap == 0.0) { return score; }
    return p.cap * tanh(clamp(score / p.cap, -15.0, 15.0));
  }
  fn slope_at(score: f32) -> f32 {
    if (p.cap == 0.0) { return p.scale; }
    return p.scale * (1.0 - score * score / (p.cap * p.cap));
  }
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
  floats: ["scale", "cap"],
  helpers: HELPERS,
  main: `
    let start = spans(group / p.heads * 2u);
    let count = spans(group / p.heads * 2u + 1u);
    var own_most = LOWEST;
    var own = vec2f();
    for (var j = lane; j < count; j += LANES) {
      let score = score_of(group, ${KEY});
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
        let score = score_of(group, ${KEY});
        let probability = exp(score - most) / total;
        weights[lane] = vec2f(probability ${
    gradient ? `* slope_at(score) * (pull(group, ${KEY}) - mean)` : ""
  });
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
  floats: ["scale", "cap"],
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
        let first = spans(query / p.heads * 2u);
        if (row >= first && row < first + spans(query / p.heads * 2u + 1u)) {
          let score = score_of(query, group);
          let probability = exp(score - totals(3u * query)) / totals(3u * query + 1u);
          weights[lane] = probability * vec2f(slope_at(score) * (pull(query, group) - totals(3u * query + 2u)), 1.0);
        }
      }
      workgroupBarrier();
      ${gather("dk", "x", "q", QUERY)}
      ${gather("dv", "y", "dy", QUERY)}
      workgroupBarrier();
    }`,
};

/** For each query, its first key and how many it sees; then for each key, a run of queries with all that see it. */
function spansOf(layout: AttentionLayout): Int32Array {
  const { queryOffsets, keyOffsets } = layout, { starts, ends } = keyRanges(layout);
  const queries = starts.length, spans = new Int32Array(2 * (queries + keyOffsets.at(-1)!));
  for (let s = 0; s + 1 < queryOffsets.length; s++) {
    const [first, end] = queryOffsets.subarray(s), keys = keyOffsets[s + 1] - keyOffsets[s];
    const at = (key: number): number => 2 * (queries + keyOffsets[s] + key);
    for (let row = first; row < end; row++) {
      spans[2 * row] = keyOffsets[s] + starts[row];
      spans[2 * row + 1] = ends[row] - starts[row];
    }
    for (let key = 0, row = first; key < keys; key++) {
      while (row < end && ends[row] <= key) row++;
      spans[at(key)] = row;
    }
    for (let key = keys - 1, row = end; key >= 0; key--) {
      while (row > first && starts[row - 1] > key) row--;
      spans[at(key) + 1] = Math.max(0, row - spans[at(key)]);
    }
  }
  return spans;
}

function settingsOf({ q }: AttentionInputs, { heads, keyHeads, scale, cap = 0 }: AttentionLayout): Settings {
  return { heads, key_heads: keyHeads, scale, cap, size: q.shape[1]! / heads, queries: q.shape[0] };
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
