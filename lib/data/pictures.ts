/** Reads the pictures that a column names, as values of one shape. */
import { basename, join, resolve } from "node:path";
import { TunebookError } from "../base/errors.ts";
import { yieldToEventLoop } from "../base/pace.ts";
import { quoted } from "./cells.ts";
import type { Example } from "./dataset.ts";
import { filesUnder } from "./files/folder.ts";
import { checkLimit } from "./limits.ts";
import { faultAt, type Table } from "./table.ts";

/** Pictures are brought to this many pixels a side, unless they all have one size that is no larger. */
const USUAL_SIDE = 64;

/** An example that names a picture, and where it stood. */
interface Named {
  example: Example;
  place: string;
}

const isFile = (path: string): Promise<boolean> => Deno.stat(path).then(({ isFile }) => isFile, () => false);

/** Gives each example the path of its picture: from the table's folder, or the one file of that name under it. */
export async function findPictures({ folder = "." }: Table, rows: readonly Named[]): Promise<void> {
  const missing: Named[] = [];
  let byName: Map<string, string[]> | undefined;
  for (const row of rows) {
    const name = row.example.image!.replaceAll("\\", "/");
    let path = resolve(folder, name);
    if (!await isFile(path)) {
      byName ??= Map.groupBy(await filesUnder(folder, 3), (file) => basename(file));
      const same = byName.get(basename(name))?.filter((file) => `/${file}`.endsWith(`/${name}`)) ?? [];
      path = same.length === 1 ? join(folder, same[0]) : name;
    }
    if (await isFile(path)) row.example.image = path;
    else missing.push(row);
  }
  if (!missing.length) return;
  throw faultAt(
    missing[0].place,
    `the picture ${quoted(missing[0].example.image)} is missing (${missing.length} of ${rows.length} are), ` +
      `so put the pictures in ${JSON.stringify(folder)} or correct their paths`,
  );
}

function inGrey(colour: Float32Array): Float32Array {
  const size = colour.length / 3;
  return colour.slice(0, size).map((red, i) =>
    0.299 * red + 0.587 * colour[size + i] + 0.114 * colour[2 * size + i]
  );
}

/** Gives each example its picture as `values`, and returns their shape: `given`, or one that suits them. */
export async function loadPictures(name: string, examples: Example[], given?: number[]): Promise<number[]> {
  const [channels, ...sides] = given?.length === 2 ? [1, ...given] : given ?? [];
  if (given && (sides.length !== 2 || (channels !== 1 && channels !== 3))) {
    throw new TunebookError(
      `Cannot give pictures the shape [${given}]: give 1 or 3 channels, a height and a width`,
    );
  }
  const { decodePicture, resized } = await import("./files/picture.ts");
  const { readBytes } = await import("./files/read.ts");
  let size = given && sides, grey = true;
  for (let i = 0; i < examples.length; i++) {
    await yieldToEventLoop();
    const example = examples[i], file = JSON.stringify(example.image);
    const picture = decodePicture(await readBytes(example.image!, file), file);
    const own = [picture.height, picture.width];
    size ??= Math.max(...own) <= USUAL_SIDE ? own : [USUAL_SIDE, USUAL_SIDE];
    if (!given && String(size) !== String(own) && size.some((side) => side !== USUAL_SIDE)) {
      [size, i] = [[USUAL_SIDE, USUAL_SIDE], -1]; // they differ, so start again
      continue;
    }
    const area = size[0] * size[1];
    checkLimit(name, "values", examples.length * area * (channels ?? 3));
    const values = resized(picture, size[0], size[1]);
    grey &&= values.every((value, at) => value === values[at % area]);
    example.values = channels === 1 ? inGrey(values) : values;
  }
  if (!given && grey) {
    for (const example of examples) example.values = inGrey(example.values as Float32Array);
  }
  return given ?? [grey ? 1 : 3, ...size!];
}
