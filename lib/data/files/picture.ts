/** Decodes PNG and JPEG pictures, and resizes them. */
import { Buffer } from "node:buffer";
import jpeg from "jpeg-js";
// @ts-types="@types/pngjs"
import { PNG } from "pngjs";
import { BILINEAR, taps } from "../../base/resampling.ts";
import { TunebookError } from "../../base/errors.ts";
import { quoted } from "../cells.ts";
import { checkLimit, LIMITS } from "../limits.ts";
import { faultAt } from "../table.ts";
import { startsWith } from "./decode.ts";

/** Red, green, blue and opacity, from 0 to 255, row by row. */
export interface Picture {
  width: number;
  height: number;
  data: Uint8Array;
}

/** The EXIF orientation, from 1 to 8, which says how a camera was held. */
function orientationOf(exif?: Uint8Array): number {
  const start = exif?.findIndex((byte) => byte === 0x49 || byte === 0x4d) ?? -1;
  if (start < 0) return 1;
  const view = new DataView(exif!.buffer, exif!.byteOffset + start, exif!.length - start);
  const little = exif![start] === 0x49;
  try {
    const first = view.getUint32(4, little);
    for (let i = 0; i < view.getUint16(first, little); i++) {
      const entry = first + 2 + 12 * i;
      if (view.getUint16(entry, little) === 0x112) return view.getUint16(entry + 8, little);
    }
  } catch { /* A record that is cut short says nothing. */ }
  return 1;
}

function upright(picture: Picture, orientation: number): Picture {
  if (orientation < 2 || orientation > 8) return picture;
  const turned = orientation > 4, { width: w, height: h } = picture;
  const [flipX, flipY] = [[2, 3, 7, 8], [3, 4, 6, 7]].map((list) => list.includes(orientation));
  const [width, height] = turned ? [h, w] : [w, h], data = new Uint8Array(picture.data.length);
  for (let y = 0, to = 0; y < height; y++) {
    for (let x = 0; x < width; x++) {
      const across = turned ? y : x, down = turned ? x : y;
      const from = 4 * ((flipY ? h - 1 - down : down) * w + (flipX ? w - 1 - across : across));
      for (let c = 0; c < 4; c++) data[to++] = picture.data[from + c];
    }
  }
  return { width, height, data };
}

/** Decodes a picture by its content, whatever its name says. */
export function decodePicture(bytes: Uint8Array, name: string): Picture {
  try {
    if (startsWith(bytes, "\x89PNG")) {
      const file = Buffer.from(bytes);
      checkLimit(name, "pixels", file.readUint32BE(16) * file.readUint32BE(20));
      // Some programs leave bytes after the last chunk, which the decoder refuses.
      return PNG.sync.read(file.subarray(0, file.lastIndexOf("IEND") + 8));
    }
    if (startsWith(bytes, "\xff\xd8")) {
      const limits = { maxResolutionInMP: LIMITS.pixels / 1e6, maxMemoryUsageInMB: 1536 };
      const picture: Picture & { exifBuffer?: Uint8Array } = jpeg.decode(bytes, {
        useTArray: true,
        ...limits,
      });
      return upright(picture, orientationOf(picture.exifBuffer));
    }
  } catch (error) {
    if (error instanceof TunebookError) throw error;
    const { message } = error as Error;
    if (message.includes("limit exceeded")) checkLimit(name, "pixels", Infinity);
    throw faultAt(
      name,
      `the picture is cut short or damaged (${quoted(message)}), so copy it again or remove it`,
    );
  }
  throw faultAt(name, "it is not a PNG or JPEG picture, so convert it or remove it");
}

/** A picture on white as [3, height, width], from −1 to 1. */
export function resized(picture: Picture, height: number, width: number): Float32Array {
  const { data } = picture,
    across = taps(picture.width, width, BILINEAR),
    down = taps(picture.height, height, BILINEAR);
  const narrow = new Float32Array(picture.height * width), values = new Float32Array(3 * height * width);
  for (let c = 0; c < 3; c++) {
    for (let y = 0; y < picture.height; y++) {
      for (let x = 0; x < width; x++) {
        const { first, weights } = across[x];
        let ink = 0;
        for (let k = 0, at = 4 * (y * picture.width + first); k < weights.length; k++, at += 4) {
          ink += weights[k] * (255 - data[at + c]) * data[at + 3];
        }
        narrow[y * width + x] = 1 - 2 * ink / 255 ** 2;
      }
    }
    down.forEach(({ first, weights }, y) => {
      for (let x = 0; x < width; x++) {
        let value = 0;
        for (let k = 0; k < weights.length; k++) value += weights[k] * narrow[(first + k) * width + x];
        values[(c * height + y) * width + x] = value;
      }
    });
  }
  return values;
}
