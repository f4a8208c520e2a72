import { at, dot, firstLanes, madd, one, read, sumOf, total, write, zero } from "./lanes";

/** Writes the row, centred if asked, to `out` and returns 1 / its root mean square. */
function centre(x: usize, width: i32, centred: bool, epsilon: f32, out: usize): f32 {
  const mean = f32x4.splat(centred ? sumOf(x, width) / <f32> width : 0);
  for (let j = 0; j < width; j += 4) write(out, j, width, f32x4.sub(read(x, j), mean));
  return 1 / sqrt<f32>(dot(out, out, width) / <f32> width + epsilon);
}

/** Layer normalisation when `centred`, RMS normalisation otherwise. `weight` and `bias` may be null. */
// deno-fmt-ignore
export function normalize(
  from: i32, to: i32, _: usize, x: usize, weight: usize, bias: usize, width: i32, centred: bool, epsilon: f32,
  out: usize,
): void {
  for (let i = from; i < to; i++) {
    const row = at(out, i * width);
    const inverse = f32x4.splat(centre(at(x, i * width), width, centred, epsilon, row));
    for (let j = 0; j < width; j += 4) {
      const unit = f32x4.mul(read(row, j), inverse);
      write(row, j, width, madd(unit, weight ? read(weight, j) : one(), bias ? read(bias, j) : zero()));
    }
  }
}

/** dx = (g − mean g − u · mean(g ⊙ u)) / rms, with g = dy ⊙ weight and u the normalised row. */
// deno-fmt-ignore
export function normalizeGradient(
  from: i32, to: i32, _: usize, x: usize, weight: usize, dy: usize, width: i32, centred: bool, epsilon: f32,
  out: usize,
): void {
  for (let i = from; i < to; i++) {
    const row = at(out, i * width), upstream = at(dy, i * width);
    const inverse = centre(at(x, i * width), width, centred, epsilon, row);
    let sum = zero(), along = zero();
    for (let j = 0; j < width; j += 4) {
      const g = f32x4.mul(read(upstream, j), weight ? read(weight, j) : one());
      sum = f32x4.add(sum, firstLanes(g, width - j, zero()));
      along = f32x4.add(along, firstLanes(f32x4.mul(g, read(row, j)), width - j, zero()));
    }
    const mean = f32x4.splat(centred ? total(sum) / <f32> width : 0);
    const slope = f32x4.splat(-total(along) * inverse * inverse / <f32> width);
    for (let j = 0; j < width; j += 4) {
      const g = f32x4.mul(read(upstream, j), weight ? read(weight, j) : one());
      write(row, j, width, f32x4.mul(madd(read(row, j), slope, f32x4.sub(g, mean)), f32x4.splat(inverse)));
    }
  }
}
