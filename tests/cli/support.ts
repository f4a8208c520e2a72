import { join } from "node:path";
import { toCsv } from "../../lib/data/csv.ts";
import { REVIEWS, scratch } from "../saving/support.ts";

export const ROOT = join(import.meta.dirname!, "..", "..");

const ENV = { NO_COLOR: "1", TUNEBOOK_BACKEND: "cpu", TUNEBOOK_THREADS: "1" };

/** Starts a command in `cwd` as one process, which a signal then reaches. */
export function start(cwd: string, name: "tune" | "predict", args: string[]) {
  return new Deno.Command(Deno.execPath(), {
    args: [
      "run",
      "-qA",
      "--config",
      join(ROOT, "deno.json"),
      join(ROOT, "lib", "cli", `${name}.ts`),
      ...args,
    ],
    cwd,
    env: { ...ENV, INIT_CWD: cwd },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
}

export async function finished(child: Deno.ChildProcess) {
  const { code, signal, stdout, stderr } = await child.output(), decoder = new TextDecoder();
  return { code, signal, out: decoder.decode(stdout), err: decoder.decode(stderr) };
}

/** Runs `deno task` as a user in `cwd` would. */
export function task(cwd: string, ...args: string[]) {
  const { INIT_CWD: _, ...inherited } = Deno.env.toObject();
  return finished(
    new Deno.Command(Deno.execPath(), {
      args: ["task", "-q", "--config", join(ROOT, "deno.json"), ...args],
      cwd,
      clearEnv: true,
      env: { ...inherited, ...ENV },
      stdout: "piped",
      stderr: "piped",
    }).spawn(),
  );
}

/** A scratch folder that holds my.csv, whose last row has no label. */
export function workplace() {
  const folder = scratch();
  Deno.writeTextFileSync(folder.at("my.csv"), toCsv([...REVIEWS, { text: "Who can say", label: "" }]));
  return folder;
}
