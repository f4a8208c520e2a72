/** Choosing a support on the device, by bisection on the scores' bits, which are in the order of their sizes. */
import { implement } from "../../kernel.ts";
import { CarryOver, SelectOffsets } from "../../ops/selection.ts";
import { WGSL, type WgslBackend } from "../backend.ts";
import { GROUP_REDUCTIONS, type Shader } from "../shader.ts";

/** A workgroup takes a chunk, and each thread a run of it, so that what they pick comes out in order. */
const SELECT: Shader = {
  name: "selectOffsets",
  per: "group",
  helpers: `${GROUP_REDUCTIONS}
    var<workgroup> found: array<vec2u, LANES>;
    fn key(at: u32) -> u32 { return (bitcast<u32>(scores(at)) & 0x7fffffffu) ^ p.flip; }`,
  main: `
    let start = group * p.chunk;
    let entries = min(p.chunk, p.size - start);
    let wanted = min(p.perChunk, p.count - group * p.perChunk);
    let run = (entries + LANES - 1u) / LANES;
    let first = min(entries, lane * run);
    let end = min(entries, first + run);
    var cut = 0u; // becomes the largest key that is taken
    for (var bit = 0x40000000u; bit > 0u; bit >>= 1u) {
      var below = 0.0;
      for (var j = first; j < end; j++) { below += f32(key(start + j) < (cut | bit)); }
      if (group_sum(lane, below) < f32(wanted)) { cut |= bit; }
    }
    var own = vec2u();
    for (var j = first; j < end; j++) { own += vec2u(u32(key(start + j) < cut), u32(key(start + j) == cut)); }
    found[lane] = own;
    workgroupBarrier();
    var before = vec2u();
    var ties = wanted;
    for (var other = 0u; other < LANES; other++) {
      if (other < lane) { before += found[other]; }
      ties -= found[other].x;
    }
    for (var j = first; j < end; j++) {
      let k = key(start + j);
      if (k < cut || (k == cut && before.y < ties)) { out[group * p.perChunk + before.x + min(before.y, ties)] = j; }
      before += vec2u(u32(k < cut), u32(k == cut));
    }`,
};

const PACK: Shader = {
  name: "packOffsets",
  per: "thread",
  main: `
    var word = offsets(2u * i);
    if (2u * i + 1u < p.count) { word |= (offsets(2u * i + 1u) ^ 0x8000u) << 16u; }
    out[i] = word;`,
};

const CARRY_OVER: Shader = {
  name: "carryOver",
  per: "thread",
  main: `
    var low = 0u;
    for (var high = p.count - 1u; low < high;) {
      let middle = (low + high) / 2u;
      if (earlier(middle) < later(i)) { low = middle + 1u; } else { high = middle; }
    }
    out[i] = select(0.0, values(low), earlier(low) == later(i));`,
};

/** Registers them. */
export function registerSelection(): void {
  implement(WGSL, SelectOffsets, ({ scores }, { count, chunk, perChunk, largest }, gpu: WgslBackend) => {
    const offsets = gpu.empty([count], "int32"),
      out = gpu.empty([Math.ceil(count / 2)], "int32"),
      { size } = scores;
    const parameters = { size, count, chunk, perChunk, flip: largest ? 0x7fffffff : 0 };
    gpu.run(SELECT, {
      items: Math.ceil(size / chunk),
      outputs: { out: offsets },
      inputs: { scores },
      parameters,
    });
    gpu.run(PACK, { items: out.shape[0], outputs: { out }, inputs: { offsets }, parameters: { count } });
    gpu.disposeData(offsets.dataId);
    return out;
  });

  implement(WGSL, CarryOver, ({ values, from, to }, _, gpu: WgslBackend) => {
    const out = gpu.empty(to.shape), inputs = { values, earlier: from, later: to };
    gpu.run(CARRY_OVER, { items: to.size, outputs: { out }, inputs, parameters: { count: from.size } });
    return out;
  });
}
