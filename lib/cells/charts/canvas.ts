/** The little of a browser's canvas that Plot uses to paint colour ramps and rasters. */
// @ts-types="@types/d3-color"
import { rgb } from "d3-color";
import { Buffer } from "node:buffer";
import { crc32, deflateSync } from "node:zlib";

interface Pixels {
  data: Uint8ClampedArray;
  width: number;
  height: number;
}

function pngChunk(type: string, data: Uint8Array): Buffer {
  const chunk = Buffer.concat([Buffer.alloc(4), Buffer.from(type), data, Buffer.alloc(4)]);
  chunk.writeUInt32BE(data.length, 0);
  chunk.writeUInt32BE(crc32(chunk.subarray(4, -4)), chunk.length - 4);
  return chunk;
}

function encodePng({ data, width, height }: Pixels): Buffer {
  const header = Buffer.from([0, 0, 0, 0, 0, 0, 0, 0, 8, 6, 0, 0, 0]); // size, then 8-bit RGBA
  header.writeUInt32BE(width, 0);
  header.writeUInt32BE(height, 4);
  const stride = 4 * width;
  const lines = new Uint8Array((stride + 1) * height); // each starts with its filter type, 0
  for (let y = 0; y < height; y++) {
    lines.set(data.subarray(y * stride, (y + 1) * stride), y * (stride + 1) + 1);
  }
  return Buffer.concat([
    Buffer.from("\x89PNG\r\n\x1a\n", "latin1"),
    pngChunk("IHDR", header),
    pngChunk("IDAT", deflateSync(lines)),
    pngChunk("IEND", new Uint8Array()),
  ]);
}

/** A canvas that is its own 2D context. */
export class Canvas {
  width = 1;
  height = 1;
  fillStyle = "black";
  #pixels?: Pixels;

  getContext(): this {
    return this;
  }

  createImageData(width: number, height: number): Pixels {
    return { data: new Uint8ClampedArray(4 * width * height), width, height };
  }

  getImageData(): Pixels {
    return this.#pixels ??= this.createImageData(this.width, this.height);
  }

  putImageData(pixels: Pixels): void {
    this.#pixels = pixels;
  }

  clearRect(): void {
    this.#pixels = undefined;
  }

  fillRect(left: number, top: number, width: number, height: number): void {
    const { data } = this.getImageData();
    const { r, g, b, opacity } = rgb(this.fillStyle === "currentColor" ? "black" : this.fillStyle);
    for (let y = top; y < top + height; y++) {
      for (let x = left; x < left + width; x++) data.set([r, g, b, 255 * opacity], 4 * (y * this.width + x));
    }
  }

  toDataURL(): string {
    return `data:image/png;base64,${encodePng(this.getImageData()).toString("base64")}`;
  }
}
