import { Buffer } from "node:buffer";
import { dirname, extname } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { inKernel } from "../kernel/execution.ts";
import { kernelId } from "../kernel/kernel_id.ts";
import { type Markup, oneLine, printable, tag } from "../markup.ts";
import { Displayable, type MimeBundle } from "./displayable.ts";
import { packed, type Spot } from "./hover.ts";
import { withDarkTheme } from "./theme.ts";

/** How a chart is drawn as a PNG. */
export interface PngOptions {
  /** Pixels of the image for each pixel of the chart. Default 2. */
  scale?: number;
}

/** A finished chart: one standalone SVG, and a text form for terminals. */
export class Chart extends Displayable {
  readonly #text: string;
  readonly #spots: readonly Spot[];

  /** Charts come from the chart functions. */
  constructor(readonly svg: string, text: string, spots: readonly Spot[] = []) {
    super();
    this.#spots = spots;
    this.#text = printable(text);
  }

  /** The chart as an image element. Only a live page gets the values for hover, so a headless run saves none. */
  get html(): Markup {
    const live = this.#spots.length > 0 && inKernel() && kernelId() !== "";
    return tag("img", {
      src: `data:image/svg+xml;base64,${Buffer.from(withDarkTheme(this.svg)).toString("base64")}`,
      alt: oneLine(this.#text.split("\n")[0]),
      style: "max-width:100%",
      "data-tunebook-spots": live ? packed(this.#spots) : undefined,
    });
  }

  /** Holds HTML beside the SVG because JupyterLab hides SVG outputs until a notebook is trusted. */
  override bundle(): MimeBundle {
    return { "image/svg+xml": this.svg, ...super.bundle() };
  }

  /** The form for terminals. */
  toString(): string {
    return this.#text;
  }

  /** The bytes of a PNG file. */
  async png({ scale = 2 }: PngOptions = {}): Promise<Uint8Array> {
    if (!(scale >= 0.1 && scale <= 16)) {
      throw new TunebookError(`Cannot draw a PNG at scale ${scale}: use a number from 0.1 to 16`);
    }
    const { rasterize } = await import("./png.ts");
    return rasterize(this.svg, scale);
  }

  /** Writes an `.svg` or `.png` file, making its folder if need be. */
  async save(path: string, options: PngOptions = {}): Promise<void> {
    const failure = `Cannot save the chart as ${JSON.stringify(path)}`;
    const extension = extname(path).toLowerCase();
    if (extension !== ".svg" && extension !== ".png") {
      throw new TunebookError(`${failure}: end the name in .svg or .png`);
    }
    const bytes = extension === ".png" ? await this.png(options) : Buffer.from(this.svg);
    try {
      await Deno.mkdir(dirname(path), { recursive: true });
      await Deno.writeFile(path, bytes);
    } catch (cause) {
      throw new TunebookError(`${failure}: ${oneLine((cause as Error).message)}`, { cause });
    }
  }
}
