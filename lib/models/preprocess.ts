/** Brings images to what a model was trained on, as its `preprocessor_config.json` says. */
import { TunebookError } from "../base/errors.ts";
import { BICUBIC, BILINEAR, type Filter, type Tap, taps } from "../base/resampling.ts";
import { isRecord } from "../base/schemas.ts";
import type { Checkpoint } from "./checkpoint.ts";
import { Config } from "./config.ts";

/** Turns an image with values from 0 to 1 into a model's input. */
export type Preprocessor = (values: ArrayLike<number>) => Float32Array;

/** Pillow's filters by their numbers. */
const FILTERS = new Map<unknown, Filter>([[2, BILINEAR], [3, BICUBIC]]);

/** Resamples each row of a plane, and transposes it, so that doing so twice covers both axes. */
function resampled(plane: Float32Array, rows: number, along: Tap[]): Float32Array {
  const result = new Float32Array(along.length * rows), width = plane.length / rows;
  along.forEach(({ first, weights }, column) => {
    for (let row = 0; row < rows; row++) {
      let sum = 0;
      for (let j = 0; j < weights.length; j++) sum += weights[j] * plane[row * width + first + j];
      result[column * rows + row] = Math.min(1, Math.max(0, sum));
    }
  });
  return result;
}

/** The height and width that a setting gives an image with these sides. */
function sizeFor(config: Config, key: string, fallback: number, sides: readonly number[]): number[] {
  if (!isRecord(config.take(key))) return sides.map(() => config.whole(key, fallback));
  const size = config.within(key);
  if (size.take("shortest_edge") === undefined) return [size.whole("height"), size.whole("width")];
  return sides.map((side) => Math.floor(side * size.whole("shortest_edge") / Math.min(...sides)));
}

function perChannel(config: Config, key: string, channels: number, least: number): number[] {
  const given = config.take(key) ?? 0.5,
    list = Array.isArray(given) ? given : new Array(channels).fill(given);
  const valid = list.length === channels && list.every((value) => Number.isFinite(value) && value > least);
  return valid ? list : config.refuse(
    key,
    `expected a number${least === 0 ? " above 0" : ""} for each of ${channels} channels`,
  );
}

/**
 * The way from images of the shape `given` to `wanted`, both [channels, height, width]; a grey image fills every
 * channel. Nothing if the checkpoint has no such file, or the channels do not fit.
 */
export function preprocessorFor(
  { name, companions }: Checkpoint,
  given: readonly number[],
  wanted: readonly number[],
): Preprocessor | undefined {
  if (!companions?.preprocessor || given.length !== 3) return undefined;
  const config = new Config(name, companions.preprocessor, [], "preprocessor_config.");
  const [own, ...sides] = given, [channels, height, width] = wanted;
  const deit = /^DeiT/.test(
    String(config.take(config.either("feature_extractor_type", "image_processor_type"))),
  );
  const resized = config.flag("do_resize", true) ? sizeFor(config, "size", deit ? 256 : 224, sides) : sides;
  const cropped = config.flag("do_center_crop", deit) ? sizeFor(config, "crop_size", 224, resized) : resized;
  const filter = FILTERS.get(config.take("resample") ?? (deit ? 3 : 2)) ??
    config.refuse("resample", "only 2 (bilinear) and 3 (bicubic) are supported");
  const gain = 255 * (config.flag("do_rescale", true) ? config.positive("rescale_factor", 1 / 255) : 1);
  const normalizes = config.flag("do_normalize", true);
  const means = normalizes ? perChannel(config, "image_mean", channels, -Infinity) : [];
  const deviations = normalizes ? perChannel(config, "image_std", channels, 0) : [];
  const fits = String(cropped) === String([height, width]) &&
    resized.every((side, axis) => side >= cropped[axis]);
  if (!fits) {
    config.refuse(
      "size",
      `the model takes [${[height, width]}], so correct that or set the model option "preprocess" to false`,
    );
  }
  if (own !== 1 && own !== channels) return undefined;

  const [down, across] = [0, 1].map((axis) => taps(sides[axis], resized[axis], filter, cropped[axis]));
  return (values) => {
    const image = Float32Array.from(values),
      area = image.length / own,
      result = new Float32Array(channels * height * width);
    if (image.some((value) => value < 0 || value > 1)) {
      throw new TunebookError(
        `Cannot prepare an image for "${name}": its values must be from 0 to 1; scale them, or if they are ` +
          'prepared already set the model option "preprocess" to false',
      );
    }
    for (let channel = 0; channel < channels; channel++) {
      const plane = image.subarray(channel % own * area, (channel % own + 1) * area);
      const mean = means[channel] ?? 0, deviation = deviations[channel] ?? 1;
      const sized = resampled(resampled(plane, sides[0], across), width, down);
      result.set(sized.map((value) => (gain * value - mean) / deviation), channel * height * width);
    }
    return result;
  };
}
