// Trains with each method of tests/workbench/proofs, as a user of an installed Tunebook would.
import { compare, inspect, tf } from "@tunebook/tunebook";
import { adabelief } from "../workbench/proofs/adabelief.ts";
import { pissa } from "../workbench/proofs/pissa.ts";
import { signMezo } from "../workbench/proofs/sign_mezo.ts";
import { vera } from "../workbench/proofs/vera.ts";

// @ts-expect-error: the package's `tf` has its types, and is not `any`
(() => tf.matMul(1));

const data = Array.from(
  { length: 40 },
  (_, i) => ({ values: [Math.sin(i), Math.cos(i), i % 2], label: i % 2 }),
);
const methods = [signMezo, pissa, vera, adabelief];
const runs = await compare({ model: "mlp", data, methods, options: { rank: 2 }, steps: 3, quiet: true });
const moved: Record<string, boolean> = {};
for (const run of runs) {
  moved[run.method] = await inspect(
    run,
    async ({ layers, update }) => (await tf.norm(await update(layers[0].name)).data())[0] > 0,
  );
}
console.log(JSON.stringify(moved));
