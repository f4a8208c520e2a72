/** The first site of a network, which turns tokens or images into vectors. */
import { takeRows } from "../gpu/ops/rows.ts";
import { type Tensor, tf } from "../gpu/tf.ts";
import type { Checkpoint } from "./checkpoint.ts";
import type { Embedding, Linear, Norm } from "./layers.ts";
import type { Tokens } from "./network.ts";
import { type Preprocessor, preprocessorFor } from "./preprocess.ts";
import { packRows, rowPerExample, type Rows } from "./rows.ts";
import { type Pass, Site } from "./site.ts";

/** The sites of a text stem, in the order they run. */
export interface TextStemLayers {
  words: Embedding;
  /** Widens word vectors that are narrower than the blocks. */
  projection?: Linear;
  types?: Embedding;
  positions?: Embedding;
  norm?: Norm;
}

/** The sum of a token's embeddings. */
export class TextStem extends Site<Tokens> {
  /** `firstPosition` is the row of the position table at which a sequence starts. Word vectors are multiplied by `gain`. */
  constructor(readonly layers: TextStemLayers, readonly firstPosition = 0, readonly gain = 1) {
    super("stem", "embeddings", Object.values(layers));
  }

  protected compute(pass: Pass, tokens: Tokens, rows: Rows): Tensor {
    const { words, projection, types, positions, norm } = this.layers;
    let x = pass.run(words, tokens.ids, rows);
    if (this.gain !== 1) x = tf.mul(x, this.gain);
    if (projection) x = pass.run(projection, x, rows);
    if (types) x = tf.add(x, pass.run(types, tokens.types, rows));
    if (positions) {
      x = tf.add(
        x,
        pass.run(positions, rows.positions.map((p) => p + this.firstPosition), rows),
      );
    }
    return norm ? pass.run(norm, x, rows) : x;
  }
}

/** A class token, then one projected vector for each patch, plus positions. */
export class ImageStem extends Site<Tokens> {
  #source?: { shape: readonly number[]; prepare: Preprocessor };

  /** `image` is [channels, height, width] and `patch` is [height, width]. */
  constructor(
    readonly layers: { classToken: Embedding; patches: Linear; positions: Embedding },
    readonly image: readonly number[],
    readonly patch: readonly number[],
  ) {
    super("stem", "embeddings", Object.values(layers));
  }

  /** The shape of the images that it is given. */
  get given(): readonly number[] {
    return this.#source?.shape ?? this.image;
  }

  /** Makes it take images of this shape through the checkpoint's preprocessor, and says whether there is one. */
  accept(checkpoint: Checkpoint, shape: readonly number[]): boolean {
    const full = shape.length === 2 ? [1, ...shape] : shape,
      prepare = preprocessorFor(checkpoint, full, this.image);
    this.#source = prepare && { shape: full, prepare };
    return prepare !== undefined;
  }

  /** Cuts images, each laid flat, into patches. */
  pack(images: readonly ArrayLike<number>[]): Tokens {
    const [channels, height, width] = this.image, [tall, wide] = this.patch;
    const count = this.layers.positions.weight.shape[0] - 1, across = Math.floor(width / wide);
    const patches = new Float32Array(images.length * count * channels * tall * wide);
    let at = 0;
    for (const values of images) {
      const image = this.#source?.prepare(values) ?? values;
      for (let p = 0; p < count; p++) {
        const corner = Math.floor(p / across) * tall * width + p % across * wide;
        for (let c = 0; c < channels; c++) {
          for (let y = 0; y < tall; y++) {
            for (let x = 0; x < wide; x++) patches[at++] = image[corner + (c * height + y) * width + x];
          }
        }
      }
    }
    const rows = packRows(images.map(() => count + 1)), none = new Int32Array(rows.owners.length);
    return { ids: none, types: none, rows, patches };
  }

  protected compute(pass: Pass, tokens: Tokens, rows: Rows): Tensor {
    const { classToken, patches, positions } = this.layers;
    const images = rows.offsets.length - 1, count = positions.weight.shape[0] - 1;
    const pixels = tf.tensor(tokens.patches!, [images * count, patches.inputs]);
    const vectors = tf.concat([
      pass.run(classToken, new Int32Array(images), rowPerExample(images)),
      pass.run(patches, pixels, packRows(new Array(images).fill(count))),
    ]);
    const order = rows.positions.map((p, row) =>
      p === 0 ? rows.owners[row] : images + row - rows.owners[row] - 1
    );
    return tf.add(takeRows(vectors, order), pass.run(positions, rows.positions, rows));
  }
}
