import { fileURLToPath } from "node:url";
import { TunebookError } from "../lib/base/errors.ts";

/** Runs `script --trial ORDER` and reads the JSON that it prints. A process's peak RSS never falls again. */
export async function inFreshProcess<Result>(script: string, order: object): Promise<Result> {
  const args = ["run", "-A", fileURLToPath(script), "--trial", JSON.stringify(order)];
  const { success, stdout } = await new Deno.Command(Deno.execPath(), { args, stderr: "inherit" }).output();
  if (!success) throw new TunebookError(`Cannot measure ${JSON.stringify(order)}: its error is above`);
  return JSON.parse(new TextDecoder().decode(stdout));
}
