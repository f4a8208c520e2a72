/** Folders that are written to: never over someone's files unasked, and by one process at a time. */
import { join, resolve } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { namesIn, stat } from "../../models/files/disk.ts";
import { MANIFEST, TENSOR_FILE } from "./manifest.ts";

/** How to write to a folder. */
export interface WriteOptions {
  /** Write to a folder that is not empty. Only files of the kind being written are replaced. */
  overwrite?: boolean;
}

/** A folder held for writing. The system lets go of it if the process dies. */
export interface Claim extends Disposable {
  readonly path: string;
}

/** Whether a file could be left by a save that was cut short or superseded. */
export function isLeftover(name: string): boolean {
  const finished = name.replace(/\.[0-9a-f-]{36}\.incomplete$/, "");
  return TENSOR_FILE.test(finished) || (finished === MANIFEST && finished !== name);
}

/** Refuses what is not a path. */
export function checkPath(what: string, folder: unknown): asserts folder is string {
  if (typeof folder === "string" && folder.trim() !== "") return;
  throw new TunebookError(`Cannot use ${JSON.stringify(folder)} as ${what}: give the path of a folder`);
}

/** Refuses a folder in which something could be lost. `ignore` passes over the files that do not count. */
export async function checkVacant(
  folder: string,
  { overwrite }: WriteOptions,
  ignore: (name: string) => boolean = () => false,
): Promise<void> {
  checkPath("the place to save", folder);
  const info = await stat(folder);
  if (!info) return;
  if (!info.isDirectory) throw new TunebookError(`Cannot save to "${folder}": it is a file; name a folder`);
  const names = (await namesIn(folder)).filter((name) => !ignore(name) && name !== ".DS_Store");
  if (overwrite === true || names.length === 0) return;
  throw new TunebookError(
    names.includes(MANIFEST)
      ? `Cannot save to "${folder}": it holds a run; choose another folder, or add the option resume or overwrite`
      : `Cannot save to "${folder}": it is not empty; choose another folder, or add the option overwrite`,
  );
}

/** Turns the system's refusal to write into one line. Any other error is passed on. */
export function unwritable(folder: string, error: unknown): unknown {
  if (!(error instanceof Error) || error instanceof TunebookError || !/os error/.test(error.message)) {
    return error;
  }
  const cause = error.message.split(" (os error")[0];
  return new TunebookError(`Cannot write to "${folder}" (${cause}): choose another place`, { cause: error });
}

/** Makes a folder, checks that it can be written to, and holds it. */
export async function claimFolder(folder: string): Promise<Claim> {
  const path = resolve(folder);
  try {
    await Deno.mkdir(path, { recursive: true });
    // Asking the system would need --allow-sys. A run that writes here may clear the trial away first.
    const trial = join(path, `${MANIFEST}.${crypto.randomUUID()}.incomplete`);
    await Deno.writeTextFile(trial, "");
    await Deno.remove(trial).catch(() => {});
  } catch (error) {
    throw unwritable(folder, error);
  }
  // Windows cannot open a folder, and some network drives cannot lock one. There it goes unguarded.
  const handle = await Deno.open(path).catch(() => undefined);
  if (await handle?.tryLock(true).catch(() => true) === false) {
    handle!.close();
    throw new TunebookError(`Cannot save to "${folder}": another run is writing there; wait, or stop it`);
  }
  return { path, [Symbol.dispose]: () => handle?.close() };
}

/** Puts a folder's list of files on the disk, so that renames outlast a power cut in the order they were made. */
export async function flushFolder(path: string): Promise<void> {
  using handle = await Deno.open(path).catch(() => undefined);
  await handle?.sync().catch(() => {});
}
