import { listFiles, modelInfo } from "@huggingface/hub";
import { setTimeout as sleep } from "node:timers/promises";
import { TunebookError } from "../../base/errors.ts";
import type { DownloadProgress, HubSettings } from "./hub_settings.ts";

/** As in `huggingface_hub`. */
const RETRIES = 5;

/** A longer wait that the hub asks for is left to the user. */
const LONGEST_WAIT_SECONDS = 600;

/** The hub's answer stands, so no cached copy may take its place. */
export class NoSuchRevision extends TunebookError {}

/** A failure that may pass. `waitSeconds` is how long the hub asked to be left alone. */
class Passing extends TunebookError {
  waitSeconds?: number;
}

/** A file of one commit. `hash` is its SHA-256 if Git LFS holds it, and otherwise its Git blob id. */
export interface RemoteFile {
  path: string;
  size: number;
  hash: string;
}

/** The wait that `RateLimit` or `Retry-After` asks for. */
function askedWait(headers: Headers): number | undefined {
  const reset = headers.get("RateLimit")?.match(/;\s*r=0\s*;\s*t=(\d+)/)?.[1];
  const after = reset ?? headers.get("Retry-After")?.trim() ?? "";
  const seconds = /^\d+$/.test(after) ? Number(after) : Math.ceil((Date.parse(after) - Date.now()) / 1000);
  return Number.isNaN(seconds) ? undefined : Math.max(0, seconds);
}

/** Aborts a request that the hub leaves unanswered for too long. */
class Silence implements Disposable {
  readonly #stop = new AbortController();
  #timer?: ReturnType<typeof setTimeout>;
  readonly signal: AbortSignal;

  constructor(readonly settings: HubSettings) {
    this.signal = AbortSignal.any([this.#stop.signal, settings.signal ?? []].flat());
  }

  expect(): void {
    const seconds = this.settings.timeoutSeconds;
    clearTimeout(this.#timer);
    this.#timer = setTimeout(() => this.#stop.abort(new Error(`no answer in ${seconds} s`)), seconds * 1000);
  }

  [Symbol.dispose](): void {
    clearTimeout(this.#timer);
  }
}

/** Talks to the hub about one repository, and turns its refusals into errors with a fix. */
export class HubClient {
  /** A client that has a cached copy to fall back on is not `patient`, and does not retry. */
  constructor(readonly repo: string, readonly settings: HubSettings, readonly patient = true) {}

  /** The commit that the revision names now, and the files at its top level and in these `folders`. */
  async list(folders: readonly string[] = []): Promise<{ commit: string; files: RemoteFile[] }> {
    const { repo, settings: { endpoint: hubUrl, revision } } = this;
    for (let failures = 0;; failures++) {
      try {
        using silence = new Silence(this.settings);
        const fetch: typeof globalThis.fetch = (input, init) =>
          this.#request(String(input), init?.headers, silence);
        const { sha: commit } = await modelInfo({
          name: repo,
          revision,
          hubUrl,
          fetch,
          additionalFields: ["sha"],
        });
        if (!/^[0-9a-f]{40}$/.test(commit)) throw new Error("its answer names no commit");
        const within = (path?: string) =>
          Array.fromAsync(
            listFiles({ repo: { type: "model", name: repo }, revision: commit, path, hubUrl, fetch }),
          );
        const top = await within(), entries = top.filter(({ path }) => !/[/\\]/.test(path));
        for (const { type, path } of top) {
          if (type === "directory" && folders.includes(path)) entries.push(...await within(path));
        }
        const files = entries.filter(({ type }) => type === "file")
          .map(({ path, size, oid, lfs }) => ({
            path,
            size: lfs?.size ?? size,
            hash: lfs?.oid ?? oid ?? "",
          }));
        return { commit, files };
      } catch (error) {
        const failure = this.#explain(error, `Cannot reach the hub at ${hubUrl} for "${repo}"`);
        await this.#waitOrThrow(failure, failures, { file: repo, loaded: 0, total: 0 });
      }
    }
  }

  /** A file's bytes from `loaded` on. After a break it asks for the rest, and any progress renews the retries. */
  async *download(commit: string, { path, size }: RemoteFile, loaded = 0): AsyncGenerator<Uint8Array> {
    const { repo, settings: { endpoint, onProgress } } = this;
    const url = `${endpoint}/${repo}/resolve/${commit}/${path.split("/").map(encodeURIComponent).join("/")}`;
    onProgress?.({ file: path, loaded, total: size });
    for (let failures = 0; loaded < size; failures++) {
      try {
        using silence = new Silence(this.settings);
        const response = await this.#request(url, loaded > 0 ? { Range: `bytes=${loaded}-` } : {}, silence);
        let at = response.status === 206 ? loaded : 0; // a server may ignore the range
        for await (const chunk of response.body!) {
          silence[Symbol.dispose](); // time spent writing is not the hub's silence
          const fresh = chunk.subarray(loaded - at, size - at);
          at += chunk.length;
          if (fresh.length > 0) {
            yield fresh;
            failures = 0;
            loaded += fresh.length;
            onProgress?.({ file: path, loaded, total: size });
          }
          if (loaded === size) return;
          silence.expect();
        }
        throw new Error("it ended too soon");
      } catch (error) {
        const failure = this.#explain(error, `The download of "${path}" from "${repo}" broke off`);
        await this.#waitOrThrow(failure, failures, { file: path, loaded, total: size });
      }
    }
  }

  /** The error for a model whose terms have to be accepted first. */
  gated(): TunebookError {
    const { repo, settings: { endpoint, token } } = this;
    const fix = token
      ? "check that your token may read it"
      : `set HF_TOKEN to a token from ${endpoint}/settings/tokens`;
    return new TunebookError(`"${repo}" is gated: ask for access at ${endpoint}/${repo}, then ${fix}`);
  }

  async #waitOrThrow(failure: unknown, failures: number, progress: DownloadProgress): Promise<void> {
    const { retrySeconds: first, signal, onProgress } = this.settings;
    if (!(failure instanceof Passing) || !this.patient || failures >= RETRIES) throw failure;
    const retrySeconds = failure.waitSeconds ?? first * Math.min(8, 2 ** failures);
    if (retrySeconds > LONGEST_WAIT_SECONDS) throw failure;
    onProgress?.({ ...progress, retrySeconds });
    await sleep(1000 * retrySeconds, undefined, { signal }).catch(() => signal!.throwIfAborted());
  }

  async #request(url: string, given: HeadersInit | undefined, silence: Silence): Promise<Response> {
    const { endpoint, token } = this.settings, headers = new Headers(given);
    if (token && new URL(url).origin === new URL(endpoint).origin) {
      headers.set("Authorization", `Bearer ${token}`); // fetch drops it on a redirect to another origin
    }
    silence.expect();
    const response = await fetch(url, { headers, signal: silence.signal });
    if (response.ok) return response;
    await response.body?.cancel();
    throw this.#refused(response);
  }

  #refused({ status, headers, url }: Response): TunebookError {
    const { repo, settings: { endpoint, revision, token } } = this;
    const code = headers.get("X-Error-Code"), atHub = new URL(url).origin === new URL(endpoint).origin;
    if (code === "RevisionNotFound") {
      return new NoSuchRevision(
        `"${repo}" has no revision "${revision}": name one of its branches, tags or commits`,
      );
    }
    if (status === 401 && /^Invalid credentials/.test(headers.get("X-Error-Message") ?? "")) {
      return new TunebookError(
        `The hub refused your token, which may have expired: set HF_TOKEN to a new one from ${endpoint}/settings/tokens, ` +
          "or for a public model set HF_HUB_DISABLE_IMPLICIT_TOKEN=1",
      );
    }
    // A token that may not read gated models gets a bare 403, and only for their files.
    if (code === "GatedRepo" || atHub && status === 403 && !code && url.includes("/resolve/")) {
      return this.gated();
    }
    // The hub answers alike for a private model and one that does not exist.
    if (atHub && (code === "RepoNotFound" || [401, 403, 404].includes(status))) {
      const fix = token ? "that your token is valid and may read it" : "set HF_TOKEN if it is private";
      return new TunebookError(
        `"${repo}" is neither a folder nor a model on the hub: check the spelling, and ${fix}`,
      );
    }
    const waitSeconds = askedWait(headers), when = waitSeconds ? `in ${waitSeconds} s` : "later";
    const message = `The hub answered with status ${status} for "${repo}": try again ${when}`;
    const passes = status === 408 || status === 429 || status >= 500;
    return passes ? Object.assign(new Passing(message), { waitSeconds }) : new TunebookError(message);
  }

  #explain(error: unknown, what: string): unknown {
    const { signal } = this.settings;
    if (signal?.aborted) return signal.reason;
    if (error instanceof TunebookError) return error;
    const { message = String(error), cause } = error as Error;
    const reason = ((cause as Error | undefined)?.message ?? message).split(/: |\n/).at(-1);
    return new Passing(`${what} (${reason}): check the connection and try again, or name a folder`, {
      cause: error,
    });
  }
}
