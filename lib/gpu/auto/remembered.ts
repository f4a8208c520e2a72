/** The outcomes of trials, kept in the cache folder. One that cannot be read or written costs only another trial. */
import { dirname } from "node:path";
import * as v from "valibot";
import { cacheFolder } from "../../base/paths.ts";

/** Why a backend cannot be used, or the time of a step on it and on cpu. */
export type Outcome =
  | { problem: string }
  | { gpu: boolean; description: string; seconds: number; cpuSeconds: number };

const SECONDS = v.pipe(v.number(), v.gtValue(0));
const RECORD = v.object({
  identity: v.string(),
  time: v.number(),
  outcome: v.union([
    v.object({ problem: v.string() }),
    v.object({ gpu: v.boolean(), description: v.string(), seconds: SECONDS, cpuSeconds: SECONDS }),
  ]),
});

/** Drivers change unseen, so a result lapses. A failure does so sooner, as another program may have filled the GPU. */
const DAY = 86_400_000, KEPT = { timed: 30 * DAY, failed: DAY };

/** Those that could not be written, so that this process at least does not try again. */
const unwritten = new Map<string, string>();

/** The file that holds a backend's outcome. */
export function fileOf(backend: string): string {
  return cacheFolder("trials", `${backend}.json`);
}

/** The outcome for this `identity` of GPU and software, if one is known and recent. */
export function recall(backend: string, identity: string): Outcome | undefined {
  try {
    const file = fileOf(backend),
      record = v.parse(RECORD, JSON.parse(unwritten.get(file) ?? Deno.readTextFileSync(file)));
    const age = Date.now() - record.time, kept = "problem" in record.outcome ? KEPT.failed : KEPT.timed;
    return record.identity === identity && age >= 0 && age < kept ? record.outcome : undefined;
  } catch {
    return undefined;
  }
}

/** Returns whether later processes will find it. */
export function remember(backend: string, identity: string, outcome: Outcome): boolean {
  const file = fileOf(backend), text = JSON.stringify({ identity, time: Date.now(), outcome });
  try {
    Deno.mkdirSync(dirname(file), { recursive: true });
    Deno.writeTextFileSync(file, text);
    unwritten.delete(file);
    return true;
  } catch {
    unwritten.set(file, text);
    return false;
  }
}
