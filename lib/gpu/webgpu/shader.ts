/** Our compute shaders. Sizes are parameters, so each is compiled once and not once for each shape. */
import { acrossWindows, type NarrowFormat, throughWindows, widening } from "./storage.ts";

/** Threads in a workgroup. */
export const LANES = 64;

/** A shader's parameters by name. Those in `floats` are f32 and the others u32. */
export type Settings = Record<string, number>;

/**
 * WGSL that is completed when it is first run. In `main`, `group` numbers the workgroup, `lane` the thread in it
 * and `i` the thread overall. Parameters are fields of `p`. An output `y` is an array; an input `x` is a function
 * `x(index)`, which gives 0 if it is absent, with a constant `has_x`.
 */
export interface Shader {
  name: string;
  /** Whether an item is one thread's work or one workgroup's. */
  per: "thread" | "group";
  floats?: string[];
  helpers?: string;
  main: string;
}

/** Where a shader finds a name. Names that share a buffer share a slot, since WebGPU forbids aliases. */
export interface Binding {
  name: string;
  /** −1 when absent. Outputs come first. */
  slot: number;
  type: "f32" | "u32";
  /** The bindings that its buffer is split among. */
  windows: number;
  format?: NarrowFormat;
}

/** A shader that is ready to run. */
export interface Pipeline {
  pipeline: GPUComputePipeline;
  layout: GPUBindGroupLayout;
}

/**
 * Compiles a shader for one pattern of bindings, of which the first `outputs` are written. A buffer that is split has
 * `words` in each window but the last.
 */
export function compile(
  device: GPUDevice,
  { name, per, floats = [], helpers = "", main }: Shader,
  bindings: Binding[],
  { outputs, parameters, words }: { outputs: number; parameters: string[]; words: number },
): Pipeline {
  const slots: string[] = [], entries: GPUBindGroupLayoutEntry[] = [], lines: string[] = [];
  const bind = (type: GPUBufferBindingType): string => {
    entries.push({
      binding: entries.length,
      visibility: GPUShaderStage.COMPUTE,
      buffer: { type, hasDynamicOffset: type === "uniform" },
    });
    return `@group(0) @binding(${entries.length - 1})`;
  };
  bindings.forEach(({ name, slot, type, windows, format }, index) => {
    const writes = index < outputs;
    if (slot === slots.length) {
      slots.push(name);
      const arrays = Array.from(
        { length: windows },
        (_, w) => writes && windows === 1 ? name : `${name}_${w}_of`,
      );
      for (const array of arrays) {
        const place = bind(writes ? "storage" : "read-only-storage");
        lines.push(`${place} var<storage, ${writes ? "read_write" : "read"}> ${array}: array<${type}>;`);
      }
      lines.push(acrossWindows(name, arrays, { type, words, writes }));
      if (writes && windows > 1) [helpers, main] = [helpers, main].map((code) => throughWindows(code, name));
    }
    if (writes) return;
    // A constant of floats and one of integers share a buffer if their bits are the same.
    const word = `${slots[slot]}_at`;
    lines.push(
      `const has_${name} = ${slot >= 0};`,
      format
        ? widening(name, word, format)
        : `fn ${name}(at: u32) -> ${type} { return ${
          slot >= 0 ? `bitcast<${type}>(${word}(at))` : `${type}()`
        }; }`,
    );
  });
  const code = `
    struct Parameters { ${parameters.map((name) => `${name}: ${floats.includes(name) ? "f32" : "u32"}`)} }
    ${bind("uniform")} var<uniform> p: Parameters;
    const LANES = ${LANES}u;
    ${lines.join("\n")}
    ${helpers}
    @compute @workgroup_size(${LANES})
    fn main(
      @builtin(workgroup_id) place: vec3u, @builtin(num_workgroups) grid: vec3u,
      @builtin(local_invocation_index) lane: u32,
    ) {
      let group = place.y * grid.x + place.x;
      let i = group * LANES + lane;
      if (${per === "thread" ? "i" : "group"} >= p.items) { return; }
      ${main}
    }`;
  const layout = device.createBindGroupLayout({ entries });
  const pipeline = device.createComputePipeline({
    label: name,
    layout: device.createPipelineLayout({ bindGroupLayouts: [layout] }),
    compute: { module: device.createShaderModule({ label: name, code }), entryPoint: "main" },
  });
  return { pipeline, layout };
}

/** `text(0)`, `text(1)` and so on: a loop unrolled. */
export function repeated(count: number, text: (index: number) => string): string {
  return Array.from({ length: count }, (_, index) => text(index)).join("\n");
}

function acrossGroup(name: string, join: (a: string, b: string) => string): string {
  const joined = (item: (index: number) => string): string =>
    Array.from({ length: 8 }, (_, index) => item(index)).reduce(join);
  return `
    fn ${name}(lane: u32, value: f32) -> f32 {
      by_lane[lane] = value;
      workgroupBarrier();
      if (lane < 8u) { by_eighth[lane] = ${joined((index) => `by_lane[lane + ${8 * index}u]`)}; }
      workgroupBarrier();
      return ${joined((index) => `by_eighth[${index}]`)};
    }`;
}

/** `group_sum(lane, value)` and `group_max(lane, value)`, in a fixed order. Every thread must call them. */
export const GROUP_REDUCTIONS = `
  const LOWEST = -3.0e38f;
  var<workgroup> by_lane: array<f32, LANES>;
  var<workgroup> by_eighth: array<f32, 8>;
  ${acrossGroup("group_sum", (a, b) => `${a} + ${b}`)}
  ${acrossGroup("group_max", (a, b) => `max(${a}, ${b})`)}` as string;
