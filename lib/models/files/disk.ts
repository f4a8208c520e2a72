import { TunebookError } from "../../base/errors.ts";

/** What is at `path`, following links, or nothing. */
export async function stat(path: string): Promise<Deno.FileInfo | undefined> {
  try {
    return await Deno.stat(path);
  } catch (error) {
    if (error instanceof Deno.errors.PermissionDenied) throw unreadable(path, error);
    return undefined;
  }
}

/** The names in a folder. */
export async function namesIn(folder: string): Promise<string[]> {
  try {
    return (await Array.fromAsync(Deno.readDir(folder))).map(({ name }) => name);
  } catch (error) {
    throw unreadable(folder, error as Error);
  }
}

/** The size of a file that must exist. */
export async function sizeOf(path: string): Promise<number> {
  const info = await stat(path);
  if (!info?.isFile) throw new TunebookError(`There is no file "${path}": check the path, or download it`);
  return info.size;
}

/** The error for a file that ends too soon. */
export function cutShort(path: string, detail: string): TunebookError {
  return new TunebookError(`"${path}" is cut short or damaged (${detail}): download or copy it again`);
}

/** Fills `bytes` from a file, starting at `offset`. */
export async function readInto(path: string, offset: number, bytes: Uint8Array): Promise<void> {
  using file = await Deno.open(path).catch((error) => Promise.reject(unreadable(path, error)));
  await file.seek(offset, Deno.SeekMode.Start);
  for (let filled = 0; filled < bytes.length;) {
    const count = await file.read(bytes.subarray(filled, filled + 2 ** 24));
    if (count === null) throw cutShort(path, `it ends before byte ${offset + bytes.length}`);
    filled += count;
  }
}

/** Reads `length` bytes into a buffer of their own, which any typed array can view whatever `offset` is. */
export async function readRange(path: string, offset: number, length: number): Promise<Uint8Array> {
  const bytes = new Uint8Array(length);
  await readInto(path, offset, bytes);
  return bytes;
}

/** Refuses what is often saved under a model file's name by mistake, given the file's first bytes. */
export function refuseLookalike(path: string, head: Uint8Array): void {
  const text = new TextDecoder().decode(head.subarray(0, 64));
  if (text.startsWith("version https://git-lfs")) {
    throw new TunebookError(
      `"${path}" is a Git LFS pointer, not the file itself: run "git lfs pull" in its folder`,
    );
  }
  if (/^\s*<(!doctype|html)/i.test(text)) {
    throw new TunebookError(
      `"${path}" is a web page, not a model file: download it from a /resolve/ address, not a /blob/ one`,
    );
  }
}

/** Writes `path` whole or not at all: `chunks` go to a neighbouring file, which then takes its place. */
export async function writeAtomically(
  path: string,
  chunks: Iterable<Uint8Array> | AsyncIterable<Uint8Array>,
): Promise<void> {
  const draft = `${path}.${crypto.randomUUID()}.incomplete`;
  try {
    {
      using file = await Deno.open(draft, { write: true, createNew: true });
      for await (const chunk of chunks) {
        for (let done = 0; done < chunk.length;) {
          done += await file.write(chunk.subarray(done, done + 2 ** 24));
        }
      }
      await file.syncData();
    }
    await Deno.rename(draft, path);
  } catch (error) {
    await Deno.remove(draft).catch(() => {});
    throw error;
  }
}

function unreadable(path: string, error: Error): TunebookError {
  return new TunebookError(
    `Cannot read "${path}" (${error.name}): check that it exists and that you may read it`,
  );
}
