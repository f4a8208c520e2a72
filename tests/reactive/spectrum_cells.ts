/** The notebook that the browser test and bench/slider.ts share: a rank slider, and a spectrum that follows it. */
export const SPECTRUM_CELLS: string[] = [
  `import { Matrix, SingularValueDecomposition } from "ml-matrix";
import seedrandom from "seedrandom";
import { spectrum } from "../../lib/cells/charts/mod.ts";
import { button, checkbox, numberInput, select, slider } from "../../lib/cells/controls/mod.ts";
import { cell } from "../../lib/cells/reactive/mod.ts";`,
  `const rank = slider("rank", { min: 1, max: 32, value: 8 });`,
  `cell("spectrum", { rank }, ({ rank }) => {
  const random = seedrandom("factors");
  const update = Matrix.random(48, rank, { random }).mmul(Matrix.random(rank, 48, { random }));
  const values = new SingularValueDecomposition(update).diagonal;
  return spectrum({ BA: values }, { title: "Spectrum at rank " + rank, floor: 1e-6 });
})`,
];

/** A function, to run in the page, that says whether the spectrum for a rank has been loaded. */
export const SHOWS_RANK = `((rank) => [...document.querySelectorAll(".jp-OutputArea img")].some((image) =>
  image.complete && atob(image.src.split("base64,")[1] ?? "").includes("Spectrum at rank " + rank + "<")))`;
