/** What Jupyter starts: `deno run -A main.ts CONNECTION_FILE`. */
import { TunebookError } from "../base/errors.ts";
import { kernelIdIn } from "../cells/kernel/kernel_id.ts";
import { Relay } from "./relay.ts";
import { readConnection } from "./wire/connection.ts";

/** Where a kernelspec finds this file, in a clone and in the package. */
export const KERNEL_URL: string = import.meta.url;

function serve(connectionFile: string): void {
  const relay = new Relay(readConnection(connectionFile), kernelIdIn(connectionFile));
  Deno.addSignalListener("SIGINT", () => relay.stop());
  if (Deno.build.os === "windows") return;
  Deno.addSignalListener("SIGTERM", () => relay.exit(0));
  // Jupyter sets this unless the kernel is meant to outlive it. Nothing else would end an orphan.
  if (!Deno.env.has("JPY_PARENT_PID")) return;
  const parent = Deno.ppid;
  setInterval(() => Deno.ppid !== parent && relay.exit(1), 1000);
}

if (import.meta.main) {
  try {
    if (Deno.args.length !== 1) {
      throw new TunebookError("The kernel takes one argument, Jupyter's connection file");
    }
    serve(Deno.args[0]);
  } catch (error) {
    if (!(error instanceof TunebookError)) throw error;
    console.error(`error: ${error.message}`);
    Deno.exit(2);
  }
}
