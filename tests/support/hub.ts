/** A loopback stand-in for the Hugging Face hub: model info, paged trees, `resolve` redirects and error codes. */
import { createHash } from "node:crypto";

export type HubFiles = Record<string, string | Uint8Array>;

export interface HubRepo {
  /** The files at each branch or tag. */
  revisions: Record<string, HubFiles>;
  /** Anyone may list a gated model, but only {@link HUB_TOKEN} may download it, or see a private one. */
  access?: "gated" | "private";
  /** A name without an owner, which the hub redirects to this one. */
  alias?: string;
}

/** The token that the stand-in accepts. */
export const HUB_TOKEN = "hf_standIn";

/** A token that it refuses, even for a public model. */
export const EXPIRED_TOKEN = "hf_expired";

const PAGE = 3;
const bytesOf = (content: string | Uint8Array) =>
  new Uint8Array(typeof content === "string" ? new TextEncoder().encode(content) : content);
const inLfs = (path: string) => /\.(safetensors|gguf|bin)$/.test(path);
const sha256 = (bytes: Uint8Array) => createHash("sha256").update(bytes).digest("hex");
const blobId = (bytes: Uint8Array) =>
  createHash("sha1").update(`blob ${bytes.length}\0`).update(bytes).digest("hex");

/** The commit that holds these files. */
export function commitOf(files: HubFiles): string {
  return blobId(
    bytesOf(Object.entries(files).map(([path, content]) => path + blobId(bytesOf(content))).join()),
  );
}

export class StandInHub {
  /** Every request so far. Large files come from a second origin, as they do from the hub's CDN. */
  readonly requests: {
    origin: "hub" | "cdn";
    path: string;
    authorization: string | null;
    range: string | null;
  }[] = [];
  /** Each answers one of the next requests in place of the hub. */
  readonly interruptions: ResponseInit[] = [];
  /** The server of large files ignores `Range`. */
  wholeFilesOnly = false;
  /** `outage` makes the hub answer 503; the others spoil large files half-way, which only after a `drop` can be passed. */
  fault?: "outage" | "drop" | "cut" | "stall" | "corrupt";
  readonly #large = new Map<string, Uint8Array<ArrayBuffer>>();
  readonly #stalled: (() => void)[] = [];
  readonly #hub = this.#serve("hub", (url, request) => this.#answer(url, request));
  readonly #cdn = this.#serve(
    "cdn",
    (url, request) => this.#deliver(this.#large.get(url.pathname.slice(1))!, request),
  );
  readonly endpoint = `http://127.0.0.1:${this.#hub.addr.port}`;

  constructor(readonly repos: Record<string, HubRepo>) {}

  async [Symbol.asyncDispose]() {
    for (const release of this.#stalled.splice(0)) release();
    await Promise.all([this.#hub.shutdown(), this.#cdn.shutdown()]);
  }

  #serve(origin: "hub" | "cdn", handle: (url: URL, request: Request) => Response) {
    return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
      const url = new URL(request.url);
      this.requests.push({
        origin,
        path: url.pathname,
        authorization: request.headers.get("Authorization"),
        range: request.headers.get("Range"),
      });
      return handle(url, request);
    });
  }

  #answer(url: URL, request: Request): Response {
    const refuse = (status: number, code: string) =>
      Response.json({ error: code }, { status, headers: { "X-Error-Code": code } });
    if (this.fault === "outage") {
      return new Response("Service unavailable", { status: 503, headers: { "Retry-After": "0" } });
    }
    if (this.interruptions.length > 0) return new Response("Not now", this.interruptions.shift());
    for (const [name, { alias }] of Object.entries(this.repos)) {
      const moved = url.pathname.replace(new RegExp(`^(/api/models)?/${alias}/`), `$1/${name}/`);
      if (moved !== url.pathname) {
        return new Response(null, { status: 307, headers: { Location: moved + url.search } });
      }
    }
    const route = url.pathname.match(
      /^(?:\/api\/models)?\/([^/]+\/[^/]+)\/(revision|tree|resolve)\/([^/]+)\/?(.*)$/,
    );
    if (!route) return new Response("Not found", { status: 404 });
    const [, name, action, revision, path] = route.map(decodeURIComponent);
    const authorization = request.headers.get("Authorization");
    if (authorization === `Bearer ${EXPIRED_TOKEN}`) {
      return new Response(null, {
        status: 401,
        headers: { "X-Error-Message": "Invalid credentials in Authorization header" },
      });
    }
    const [repo, allowed] = [this.repos[name], authorization === `Bearer ${HUB_TOKEN}`];
    if (!repo || (repo.access === "private" && !allowed)) return refuse(allowed ? 404 : 401, "RepoNotFound");
    const files = repo.revisions[revision] ??
      Object.values(repo.revisions).find((at) => commitOf(at) === revision);
    if (!files) return refuse(404, "RevisionNotFound");
    const barred = repo.access === "gated" && !allowed;

    if (action === "revision") {
      return Response.json({ id: name, sha: commitOf(files), gated: repo.access === "gated" && "manual" });
    }
    if (action === "tree") return this.#tree(url, files, path, barred);
    if (barred) return refuse(authorization ? 403 : 401, "GatedRepo");
    if (!(path in files)) return refuse(404, "EntryNotFound");
    const bytes = bytesOf(files[path]);
    if (!inLfs(path)) return new Response(bytes, { headers: { ETag: `"${blobId(bytes)}"` } });
    this.#large.set(sha256(bytes), bytes);
    return Response.redirect(`http://127.0.0.1:${this.#cdn.addr.port}/${sha256(bytes)}`, 302);
  }

  #tree(url: URL, files: HubFiles, folder: string, barred: boolean): Response {
    const prefix = folder && `${folder}/`,
      inside = Object.entries(files).filter(([path]) => path.startsWith(prefix));
    const entries = inside.map(([path, content]) => {
      if (path.includes("/", prefix.length)) return { type: "directory", path: path.split("/")[0], size: 0 };
      const bytes = bytesOf(content);
      const lfs = { oid: barred ? "*".repeat(64) : sha256(bytes), size: bytes.length, pointerSize: 130 };
      return { type: "file", path, size: bytes.length, oid: blobId(bytes), ...inLfs(path) && { lfs } };
    });
    const start = Number(url.searchParams.get("cursor"));
    url.searchParams.set("cursor", String(start + PAGE));
    const headers = new Headers(start + PAGE < entries.length ? { Link: `<${url}>; rel="next"` } : {});
    return Response.json(entries.slice(start, start + PAGE), { headers });
  }

  #deliver(bytes: Uint8Array<ArrayBuffer>, request: Request): Response {
    const { fault } = this, middle = bytes.length >> 1;
    const from = this.wholeFilesOnly
      ? 0
      : Number(request.headers.get("Range")?.match(/^bytes=(\d+)-$/)?.[1] ?? 0);
    const headers = new Headers({ "Content-Length": String(bytes.length - from) }),
      init = { headers, status: from > 0 ? 206 : 200 };
    if (from > 0) headers.set("Content-Range", `bytes ${from}-${bytes.length - 1}/${bytes.length}`);
    if (fault === "corrupt") {
      return new Response(bytes.map((byte, i) => i === middle ? ~byte : byte).slice(from), init);
    }
    if (!fault) return new Response(bytes.slice(from), init);
    if (fault === "drop") this.fault = undefined;
    const { promise: released, resolve } = Promise.withResolvers<void>();
    if (fault === "stall") this.#stalled.push(resolve);
    else setTimeout(resolve, 20);
    const body = ReadableStream.from((async function* () {
      yield bytes.slice(from, middle);
      await released;
    })());
    return new Response(body, init);
  }
}

/** Runs `work` with the stand-in as the hub of the whole process, no token, and this folder as the cache. */
export async function withHub<T>(hub: StandInHub, cache: string, work: () => Promise<T>): Promise<T> {
  const variables = {
    HF_ENDPOINT: hub.endpoint,
    TUNEBOOK_CACHE: cache,
    HF_HUB_OFFLINE: "0",
    HF_HUB_DISABLE_IMPLICIT_TOKEN: "1",
  };
  const before = Object.keys(variables).map((name) => [name, Deno.env.get(name)] as const);
  try {
    for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
    return await work();
  } finally {
    for (const [name, value] of before) {
      value === undefined ? Deno.env.delete(name) : Deno.env.set(name, value);
    }
  }
}
