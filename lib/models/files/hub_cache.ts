/** One model in `huggingface_hub`'s cache layout: blobs by hash, snapshots of links, and refs. */
import { createHash } from "node:crypto";
import { statfs } from "node:fs/promises";
import { dirname, join, relative } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { TunebookError } from "../../base/errors.ts";
import { sum } from "../../base/statistics.ts";
import { mebibytes } from "../../gpu/device.ts";
import { stat, writeAtomically } from "./disk.ts";
import type { HubClient, RemoteFile } from "./hub_client.ts";
import type { HubSettings } from "./hub_settings.ts";

/** A model's part of the cache. */
export class HubCache {
  readonly #name: string;
  readonly #root: string;

  constructor(readonly repo: string, readonly settings: HubSettings) {
    this.#name = `models--${repo.replace("/", "--")}`;
    this.#root = join(settings.cache, this.#name);
  }

  /** The folder with the files of a commit. */
  snapshot(commit: string): string {
    return join(this.#root, "snapshots", commit);
  }

  /** The commit that the revision named when it was last downloaded. */
  async lastCommit(): Promise<string> {
    const { revision } = this.settings, ref = join(this.#root, "refs", revision);
    return (await stat(ref))?.isFile ? (await Deno.readTextFile(ref)).trim() : revision;
  }

  /** Makes the revision name a commit whose files have all arrived. */
  async finish(commit: string): Promise<void> {
    if (await this.lastCommit() === commit) return;
    const ref = join(this.#root, "refs", this.settings.revision);
    await Deno.mkdir(dirname(ref), { recursive: true });
    await writeAtomically(ref, [new TextEncoder().encode(commit)]);
  }

  /** The bytes of these files that have yet to come. */
  async missingBytes(commit: string, files: readonly RemoteFile[]): Promise<number> {
    const missing = files.map(async ({ path, size, hash }) => {
      const blob = join(this.#root, "blobs", hash);
      const held = await stat(join(this.snapshot(commit), path)) ?? await stat(blob) ??
        await stat(`${blob}.incomplete`);
      return Math.max(0, size - (held?.size ?? 0));
    });
    return sum(await Promise.all(missing));
  }

  /** Refuses a download that the disk has no room for. */
  async checkSpace(bytes: number): Promise<void> {
    const { cache } = this.settings;
    await Deno.mkdir(cache, { recursive: true });
    const free = await statfs(cache).then(({ bavail, bsize }) => bavail * bsize, () => Infinity);
    if (bytes <= free) return;
    throw new TunebookError(
      `Cannot download "${this.repo}": it takes ${mebibytes(bytes)}, and the disk of "${cache}" has ` +
        `${mebibytes(free)} free; free some, or set TUNEBOOK_CACHE to a folder on another disk`,
    );
  }

  /** Brings a file into its snapshot, unless it is there. */
  async store(client: HubClient, commit: string, file: RemoteFile): Promise<void> {
    const link = join(this.snapshot(commit), file.path);
    if ((await stat(link))?.size === file.size) return;
    // The hub hides the hashes of a gated model's weights from those without access.
    if (!/^([0-9a-f]{40}|[0-9a-f]{64})$/.test(file.hash)) throw client.gated();
    const blob = join(this.#root, "blobs", file.hash);
    {
      using _ = await this.#lock(file);
      if ((await stat(blob))?.size !== file.size) await this.#receive(client, commit, file, blob);
    }
    await Deno.mkdir(dirname(link), { recursive: true });
    const draft = `${link}.${crypto.randomUUID()}.incomplete`;
    // Windows allows symbolic links only in developer mode.
    await Deno.symlink(relative(dirname(link), blob), draft, { type: "file" }).catch(() =>
      Deno.copyFile(blob, draft)
    );
    await Deno.rename(draft, link);
  }

  /** Waits for any other process that is downloading the file. Python's client takes the same lock. */
  async #lock({ hash }: RemoteFile): Promise<Disposable> {
    const { cache, signal } = this.settings, path = join(cache, ".locks", this.#name, `${hash}.lock`);
    await Deno.mkdir(dirname(path), { recursive: true });
    const handle = await Deno.open(path, { write: true, create: true });
    // Some network drives cannot lock. There the check of the hash is the only guard.
    while (!await handle.tryLock(true).catch(() => true)) {
      if (signal?.aborted) handle.close();
      signal?.throwIfAborted();
      await sleep(100);
    }
    return handle;
  }

  /** What has arrived stays in a draft, from which a later try goes on. Only the listed hash makes it a blob. */
  async #receive(client: HubClient, commit: string, file: RemoteFile, blob: string): Promise<void> {
    const { path, size, hash } = file, draft = `${blob}.incomplete`;
    const digest = hash.length === 64 ? createHash("sha256") : createHash("sha1").update(`blob ${size}\0`);
    await Deno.mkdir(dirname(blob), { recursive: true });
    {
      using handle = await Deno.open(draft, { read: true, write: true, create: true });
      const buffer = new Uint8Array(Math.min(size + 1, 2 ** 22));
      let held = 0;
      for (let count; (count = await handle.read(buffer)) !== null; held += count) {
        digest.update(buffer.subarray(0, count));
      }
      for await (const chunk of client.download(commit, file, held)) {
        digest.update(chunk);
        for (let done = 0; done < chunk.length;) done += await handle.write(chunk.subarray(done));
      }
      await handle.syncData();
    }
    if (digest.digest("hex") === hash) return await Deno.rename(draft, blob);
    await Deno.remove(draft);
    throw new TunebookError(`"${path}" of "${this.repo}" arrived damaged and was not kept: try again`);
  }
}
