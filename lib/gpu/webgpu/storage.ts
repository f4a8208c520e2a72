/** How a shader reaches a tensor that is stored in fewer bits, or is larger than one binding may be. */
import { STORED_FORMATS, type StoredFormat } from "../formats.ts";

/** Q4_K and Q5_K, whose 4-bit codes start at byte `low`. */
const kValue = (low: number, fifthBit: string): string => `
  let g = j / 32u;
  var step = BYTE(b + 4u + g) & 63u;
  var least = BYTE(b + 8u + g) & 63u;
  if (g >= 4u) {
    step = (BYTE(b + 8u + g) & 15u) | ((BYTE(b + g) >> 6u) << 4u);
    least = (BYTE(b + 8u + g) >> 4u) | ((BYTE(b + 4u + g) >> 6u) << 4u);
  }
  let code = ((BYTE(b + ${low}u + g / 2u * 32u + j % 32u) >> (g % 2u * 4u)) & 15u) | ${fifthBit};
  return f32(code) * (HALF(b) * f32(step)) - HALF(b + 2u) * f32(least);`;

const nibble = (start: number): string => `f32((BYTE(b + ${start}u + j % 16u) >> (j / 16u * 4u)) & 15u)`;
const signed = (at: string): string => `(f32(BYTE(${at}) ^ 128u) - 128.0)`;

/** Value `j` of the block at byte `b`. lib/models/files/number_formats.ts describes each layout. */
const VALUES: Record<Exclude<StoredFormat, "F32">, string> = {
  F16: "return HALF(b);",
  BF16: "return bitcast<f32>(SHORT(b) << 16u);",
  Q8_0: `return ${signed("b + 2u + j")} * HALF(b);`,
  Q4_0: `return (${nibble(2)} - 8.0) * HALF(b);`,
  Q4_1: `return ${nibble(4)} * HALF(b) + HALF(b + 2u);`,
  Q4_K: kValue(16, "0u"),
  Q5_K: kValue(48, "(((BYTE(b + 16u + j % 32u) >> g) & 1u) << 4u)"),
  Q6_K: `
    let g = j / 32u;
    let low = (BYTE(b + g / 4u * 64u + j % 64u) >> (g % 4u / 2u * 4u)) & 15u;
    let high = (BYTE(b + 128u + g / 4u * 32u + j % 32u) >> (g % 4u * 2u)) & 3u;
    return (f32(low | (high << 4u)) - 32.0) * (HALF(b + 208u) * ${signed("b + 192u + j / 16u")});`,
};

/** A format of fewer than 32 bits. */
export type NarrowFormat = keyof typeof VALUES;

/** Defines `name(index)`, the float32 value of a tensor whose words are `word(index)`. */
export function widening(name: string, word: string, format: NarrowFormat): string {
  const { values, bytes } = STORED_FORMATS[format];
  // A driver's own conversion may flush small halves to zero, and the scales of quantised blocks are often small.
  return `
    fn BYTE(at: u32) -> u32 { return (${word}(at / 4u) >> (at % 4u * 8u)) & 0xffu; }
    fn SHORT(at: u32) -> u32 { return (${word}(at / 4u) >> (at % 4u * 8u)) & 0xffffu; }
    fn HALF(at: u32) -> f32 {
      let bits = SHORT(at);
      let size = bits & 0x7fffu;
      let normal = (size << 13u) + select(0x38000000u, 0x70000000u, size >= 0x7c00u);
      let small = bitcast<u32>(f32(size) * ${2 ** -24});
      return bitcast<f32>(select(normal, small, size < 0x400u) | ((bits >> 15u) << 31u));
    }
    fn ${name}(at: u32) -> f32 {
      let b = at / ${values}u * ${bytes}u;
      let j = at % ${values}u;
      ${VALUES[format]}
    }`.replace(/\b(BYTE|SHORT|HALF)\b/g, `${name}_$1`);
}

/** Defines `name_at(index)` and, if it is written, `name_put(index, value)` over arrays of `words` each. */
export function acrossWindows(
  name: string,
  arrays: string[],
  { type, words, writes }: { type: string; words: number; writes: boolean },
): string {
  const inEach = (act: (entry: string) => string): string =>
    arrays.map((array, w) => {
      const statement = `{ ${act(w === 0 ? `${array}[at]` : `${array}[at - ${w * words}u]`)} }`;
      return w < arrays.length - 1 ? `if (at < ${(w + 1) * words}u) ${statement}` : statement;
    }).join(" else ");
  const get = `fn ${name}_at(at: u32) -> ${type} { ${inEach((entry) => `return ${entry};`)} }`;
  const put = `fn ${name}_put(at: u32, value: ${type}) { ${inEach((entry) => `${entry} = value;`)} }`;
  return writes && arrays.length > 1 ? `${get}\n${put}` : get;
}

/** Turns each `name[index]` in `code`, read or assigned, into a call of the functions of {@link acrossWindows}. */
export function throughWindows(code: string, name: string): string {
  const entry = String.raw`\b${name}\[((?:[^\[\]]|\[[^\[\]]*\])*)\]`;
  return code
    .replace(
      new RegExp(String.raw`${entry}\s*([-+*/|&]?)=(?!=)([^;]*);`, "g"),
      (_, at, operator, value) =>
        `${name}_put(${at}, ${operator ? `${name}_at(${at}) ${operator} (${value})` : value});`,
    )
    .replace(new RegExp(entry, "g"), `${name}_at($1)`);
}
