import { registerArithmetic } from "./arithmetic.ts";
import { registerAttention } from "./attention.ts";
import { registerCast } from "./cast.ts";
import { registerElementwise } from "./elementwise.ts";
import { registerFloored } from "./floored.ts";
import { registerFourBit } from "./four_bit.ts";
import { registerLaplace } from "./laplace.ts";
import { registerLarge } from "./large.ts";
import { registerProducts } from "./products.ts";
import { registerQuantized } from "./quantized.ts";
import { registerRowKernels } from "./rows.ts";
import { registerRowwise } from "./rowwise.ts";
import { registerSelection } from "./selection.ts";
import { registerSparse } from "./sparse.ts";
import { registerSums } from "./sums.ts";
import { registerSupport } from "./support.ts";

/** Registers every fused operation, and our versions of the stock kernels that add in no fixed order. */
export function registerKernels(): void {
  registerArithmetic();
  registerAttention();
  registerCast();
  registerElementwise();
  registerFloored();
  registerFourBit();
  registerQuantized();
  registerLaplace();
  registerLarge();
  registerProducts();
  registerRowKernels();
  registerRowwise();
  registerSelection();
  registerSparse();
  registerSums();
  registerSupport();
}
