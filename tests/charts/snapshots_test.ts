/** After a deliberate change: `deno test -A tests/charts/snapshots_test.ts -- --update`, then look at the files. */
import { assert, assertLess } from "@std/assert";
import { GALLERY } from "./fixtures.ts";

// Compressed bytes may differ between versions of zlib; charts_test.ts checks the pixels.
const withoutImages = (svg: string) => svg.replace(/base64,[^"]+/g, "");

for (const [name, drawChart] of Object.entries(GALLERY)) {
  Deno.test(`the ${name} chart is small, well formed and matches its snapshot`, async () => {
    const chart = drawChart();
    const svg = `<!-- deno-fmt-ignore-file -->\n${chart.svg}`;
    const file = new URL(`snapshots/${name}.svg`, import.meta.url);
    if (Deno.args.includes("--update")) await Deno.writeTextFile(file, svg);
    assert(
      withoutImages(svg) === withoutImages(await Deno.readTextFile(file)),
      `${name}.svg has changed`,
    );
    assertLess(chart.svg.length, 20_000);
    assert(!/="[^"]*(NaN|undefined|Infinity)/.test(withoutImages(chart.svg)));
    await chart.png({ scale: 0.1 }); // resvg refuses XML that is not well formed
  });
}
