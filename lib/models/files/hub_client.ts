import { downloadFile, listFiles, modelInfo } from "@huggingface/hub";
import { createHash } from "node:crypto";
import { TunebookError } from "../../base/errors.ts";
import type { HubSettings } from "./hub_settings.ts";

/** The hub gave no usable answer, so a cached copy may stand in. */
export class HubUnreachable extends TunebookError {}

/** A file of one commit. `hash` is its SHA-256 if Git LFS holds it, and otherwise its Git blob id. */
export interface RemoteFile {
  path: string;
  size: number;
  hash: string;
}

/** Talks to the hub about one repository, and turns its refusals into errors with a fix. */
export class HubClient {
  readonly #silence = new AbortController();
  #timer?: ReturnType<typeof setTimeout>;
  /** Kept because the library's streams pass on only an error's text. */
  #refusal?: TunebookError;

  constructor(readonly repo: string, readonly settings: HubSettings) {}

  /** The commit that the revision names now, and the files at its top level. */
  async list(): Promise<{ commit: string; files: RemoteFile[] }> {
    const { repo, settings: { endpoint: hubUrl, revision } } = this;
    const fetch = this.#fetch;
    try {
      const { sha: commit } = await modelInfo({
        name: repo,
        revision,
        hubUrl,
        fetch,
        additionalFields: ["sha"],
      });
      if (!/^[0-9a-f]{40}$/.test(commit)) throw new Error("its answer names no commit");
      const entries = await Array.fromAsync(
        listFiles({ repo: { type: "model", name: repo }, revision: commit, hubUrl, fetch }),
      );
      const files = entries
        .filter(({ type, path }) => type === "file" && !/[/\\]/.test(path))
        .map(({ path, size, oid, lfs }) => ({ path, size: lfs?.size ?? size, hash: lfs?.oid ?? oid ?? "" }));
      return { commit, files };
    } catch (error) {
      throw this.#explain(error, `Cannot reach the hub at ${hubUrl} for "${repo}"`);
    } finally {
      clearTimeout(this.#timer);
    }
  }

  /** The file's bytes. The last step throws unless they have the size and hash that the hub listed. */
  async *download(commit: string, { path, size, hash }: RemoteFile): AsyncGenerator<Uint8Array> {
    const { repo, settings: { endpoint, onProgress } } = this;
    const digest = hash.length === 64 ? createHash("sha256") : createHash("sha1").update(`blob ${size}\0`);
    let loaded = 0;
    onProgress?.({ file: path, loaded, total: size });
    const url = `${endpoint}/${repo}/resolve/${commit}/${encodeURIComponent(path)}`;
    for await (const chunk of this.#stream(path, { url, size, etag: hash })) {
      if ((loaded += chunk.length) > size) break;
      digest.update(chunk);
      yield chunk;
      onProgress?.({ file: path, loaded, total: size });
    }
    if (loaded !== size || digest.digest("hex") !== hash) {
      throw new HubUnreachable(`"${path}" of "${repo}" arrived damaged and was not kept: try again`);
    }
  }

  /** The error for a model whose terms have to be accepted first. */
  gated(): TunebookError {
    const { repo, settings: { endpoint, token } } = this;
    const fix = token ? "check that your token may read it" : "set HF_TOKEN";
    return new TunebookError(`"${repo}" is gated: ask for access at ${endpoint}/${repo}, then ${fix}`);
  }

  async *#stream(
    path: string,
    downloadInfo: { url: string; size: number; etag: string },
  ): AsyncGenerator<Uint8Array> {
    try {
      const blob = await downloadFile({ repo: this.repo, path, downloadInfo, fetch: this.#fetch });
      for await (const chunk of blob!.stream()) {
        clearTimeout(this.#timer); // time spent writing is not the hub's silence
        yield chunk;
        this.#expectAnswer();
      }
    } catch (error) {
      throw this.#explain(error, `The download of "${path}" from "${this.repo}" broke off`);
    } finally {
      clearTimeout(this.#timer);
    }
  }

  #expectAnswer(): void {
    const seconds = this.settings.timeoutSeconds;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(
      () => this.#silence.abort(new Error(`no answer in ${seconds} s`)),
      seconds * 1000,
    );
  }

  readonly #fetch: typeof fetch = async (input, init) => {
    const { endpoint, token, signal } = this.settings;
    const headers = new Headers(init?.headers);
    if (token && new URL(String(input)).origin === new URL(endpoint).origin) {
      headers.set("Authorization", `Bearer ${token}`); // fetch drops it on a redirect to another origin
    }
    this.#expectAnswer();
    const signals = signal ? [signal, this.#silence.signal] : [this.#silence.signal];
    const response = await fetch(input, { ...init, headers, signal: AbortSignal.any(signals) });
    if (response.ok) return response;
    await response.body?.cancel();
    throw this.#refusal = this.#refused(response);
  };

  #refused({ status, headers }: Response): TunebookError {
    const { repo, settings: { revision, token } } = this;
    const code = headers.get("X-Error-Code");
    if (code === "GatedRepo") return this.gated();
    if (code === "RevisionNotFound") {
      return new TunebookError(
        `"${repo}" has no revision "${revision}": name one of its branches, tags or commits`,
      );
    }
    // The hub answers alike for a private model and one that does not exist.
    if (code === "RepoNotFound" || [401, 403, 404].includes(status)) {
      const fix = token ? "that your token is valid and may read it" : "set HF_TOKEN if it is private";
      return new TunebookError(
        `"${repo}" is neither a folder nor a model on the hub: check the spelling, and ${fix}`,
      );
    }
    return new HubUnreachable(`The hub answered with status ${status} for "${repo}": try again later`);
  }

  #explain(error: unknown, what: string): unknown {
    const { signal } = this.settings;
    if (signal?.aborted) return signal.reason;
    const { message = String(error), cause } = error as Error;
    const reason = ((cause as Error | undefined)?.message ?? message).split(/: |\n/).at(-1);
    return this.#refusal ??
      new HubUnreachable(`${what} (${reason}): check the connection and try again, or name a folder`, {
        cause: error,
      });
  }
}
