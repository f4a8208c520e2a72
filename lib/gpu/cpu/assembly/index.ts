// The CPU kernels, in AssemblyScript. `deno task kernels` compiles them to ../kernels.wasm.
// Each starts with (from, to, scratch): its part of the work and its own memory.
export { gelu, geluTanh, relu, silu } from "./activation";
export { attention, rotate } from "./attention";
export {
  adam,
  addRows,
  addScaled,
  binary,
  copyStrided,
  diagonalProduct,
  dotProduct,
  sumAxis,
} from "./elements";
export { flipSigns, flooredStep, packSigns } from "./floored";
export { addNoise } from "./noise";
export { normalize, normalizeGradient } from "./norm";
export { products } from "./product";
export { chunkSoftmax, crossEntropy, crossEntropyGradient } from "./softmax";
