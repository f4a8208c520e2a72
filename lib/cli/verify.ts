import "../cells/device_warning.ts";
import { verifyAll } from "../cells/verify.ts";
import { runCommand } from "./command.ts";
import { pairs } from "./data_flags.ts";

await runCommand({
  name: "verify",
  summary: "Runs the experiments behind the papers' claims. Exits 1 if a recorded verdict is not reproduced.",
  positionals: "[ID-PREFIX…]",
  flags: {
    seed: { type: "whole", help: "The seed of every experiment (0)" },
    set: {
      type: "list",
      value: "KEY=VALUE",
      help: "Change the instance, such as model=minilm or draws=5000",
    },
    backend: { type: "string", value: "B", help: "cpu, webgpu, cuda or auto" },
    json: { type: "boolean", help: "Print one JSON array" },
  },
}, async ({ flags: { seed, set, backend, json }, positionals }) => {
  const results = await verifyAll(positionals, { seed, backend, options: pairs("set", set) });
  if (json) console.log(JSON.stringify(results, null, 2));
  else {
    const detailed = results.length <= 3 ? results : results.filter(({ ok }) => !ok);
    for (const result of detailed) console.log(`${Deno.inspect(result)}\n`);
    console.log(results);
  }
  return results.every(({ ok }) => ok) ? 0 : 1;
});
