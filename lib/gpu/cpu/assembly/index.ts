// The CPU kernels, in AssemblyScript. `deno task kernels` compiles them to ../kernels.wasm.
// Those that threads share start with (from, to, scratch): their part of the work and their own memory.
export { gelu, geluTanh, relu, silu } from "./activation";
export { attention, rotate } from "./attention";
export { adam, addRows, addScaled, binary, copyStrided, diagonalProduct, sumAxis } from "./elements";
export { flipSigns, flooredStep, packSigns } from "./floored";
export { dot } from "./lanes";
export { addNoise } from "./noise";
export { normalize, normalizeGradient } from "./norm";
export { product } from "./product";
export { crossEntropy, crossEntropyGradient } from "./softmax";
