/** Runs each module named on the command line in its own folder, and writes beside it how it ended. */
import { dirname } from "node:path";
import { pathToFileURL } from "node:url";

for (const path of Deno.args) {
  Deno.chdir(dirname(path));
  const outcome = await import(pathToFileURL(path).href).then(() => "ran", (error) => String(error.stack));
  Deno.writeTextFileSync(`${path}.outcome`, outcome);
}
Deno.exit(); // reactive cells may still be counting down
