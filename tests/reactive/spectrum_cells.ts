/** The notebook that the browser test and bench/slider.ts share: a rank slider, and a spectrum that follows it. */
export const SPECTRUM_CELLS: string[] = [
  `import { adapterSpectrum, button, cell, checkbox, numberInput, select, slider, spectrum } from "../../mod.ts";`,
  `const rank = slider("rank", { min: 1, max: 32, value: 8 });`,
  `cell("spectrum", { rank }, async ({ rank }) => spectrum({
  LoRA: await adapterSpectrum("lora", { rank }),
  BoRA: await adapterSpectrum("bora", { rank, blocks: 4 }),
}, { title: "Spectrum at rank " + rank, floor: 1e-6 }))`,
];

/** The same with a plain cell. */
export const PLAIN_SPECTRUM_CELLS: string[] = [
  `import { adapterSpectrum, slider, spectrum } from "../../mod.ts";`,
  SPECTRUM_CELLS[1],
  `spectrum({
  LoRA: await adapterSpectrum("lora", { rank: rank.value }),
  BoRA: await adapterSpectrum("bora", { rank: rank.value, blocks: 4 }),
}, { title: "Spectrum at rank " + rank.value, floor: 1e-6 })`,
];

/** A function, to run in the page, that says whether the spectrum for a rank has been loaded. */
export const SHOWS_RANK = `((rank) => [...document.querySelectorAll(".jp-OutputArea img")].some((image) =>
  image.complete && atob(image.src.split("base64,")[1] ?? "").includes("Spectrum at rank " + rank + "<")))`;
