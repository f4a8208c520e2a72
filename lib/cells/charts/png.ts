import { initWasm, Resvg } from "@resvg/resvg-wasm";
// Only a package that is imported counts as a dependency of the built one.
import "dejavu-fonts-ttf/package.json" with { type: "json" };

const read = (url: string): Promise<Uint8Array<ArrayBuffer>> => Deno.readFile(new URL(url));

await initWasm(await read(import.meta.resolve("@resvg/resvg-wasm/index_bg.wasm")));

// The condensed cut is about as wide as Helvetica, which the layout is measured for.
const fontBuffers = await Promise.all([
  read(import.meta.resolve("dejavu-fonts-ttf/ttf/DejaVuSansCondensed.ttf")),
  read(import.meta.resolve("dejavu-fonts-ttf/ttf/DejaVuSansCondensed-Bold.ttf")),
]);

/** Draws an SVG as a PNG with the bundled font, so the result is the same on every machine. */
export function rasterize(svg: string, scale: number): Uint8Array {
  // Browsers keep a heat map's cells sharp only under the first name, and resvg only under the second.
  const sharp = svg.replaceAll('image-rendering="pixelated"', 'image-rendering="optimizeSpeed"');
  const renderer = new Resvg(sharp, { fitTo: { mode: "zoom", value: scale }, font: { fontBuffers } });
  try {
    const image = renderer.render();
    const bytes = image.asPng();
    image.free();
    return bytes;
  } finally {
    renderer.free();
  }
}
