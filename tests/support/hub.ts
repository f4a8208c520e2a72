/** A loopback stand-in for the Hugging Face hub: model info, paged trees, `resolve` redirects and error codes. */
import { createHash } from "node:crypto";

export type HubFiles = Record<string, string | Uint8Array>;

export interface HubRepo {
  /** The files at each branch or tag. */
  revisions: Record<string, HubFiles>;
  /** Anyone may list a gated model, but only {@link HUB_TOKEN} may download it, or see a private one. */
  access?: "gated" | "private";
}

/** The token that the stand-in accepts. */
export const HUB_TOKEN = "hf_standIn";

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
  readonly requests: { origin: "hub" | "cdn"; path: string; authorization: string | null }[] = [];
  /** `outage` makes the hub answer 503; the others spoil downloads of large files half-way. */
  fault?: "outage" | "cut" | "stall" | "corrupt";
  readonly #large = new Map<string, Uint8Array<ArrayBuffer>>();
  readonly #stalled: (() => void)[] = [];
  readonly #hub = this.#serve("hub", (url, request) => this.#answer(url, request));
  readonly #cdn = this.#serve("cdn", (url) => this.#deliver(this.#large.get(url.pathname.slice(1))!));
  readonly endpoint = `http://127.0.0.1:${this.#hub.addr.port}`;

  constructor(readonly repos: Record<string, HubRepo>) {}

  async [Symbol.asyncDispose]() {
    for (const release of this.#stalled.splice(0)) release();
    await Promise.all([this.#hub.shutdown(), this.#cdn.shutdown()]);
  }

  #serve(origin: "hub" | "cdn", handle: (url: URL, request: Request) => Response) {
    return Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, (request) => {
      const url = new URL(request.url);
      this.requests.push({ origin, path: url.pathname, authorization: request.headers.get("Authorization") });
      return handle(url, request);
    });
  }

  #answer(url: URL, request: Request): Response {
    const refuse = (status: number, code: string) =>
      Response.json({ error: code }, { status, headers: { "X-Error-Code": code } });
    if (this.fault === "outage") return new Response("Service unavailable", { status: 503 });
    const route = url.pathname.match(
      /^(?:\/api\/models)?\/([^/]+\/[^/]+)\/(revision|tree|resolve)\/([^/]+)\/?(.*)$/,
    );
    if (!route) return new Response("Not found", { status: 404 });
    const [, name, action, revision, path] = route.map(decodeURIComponent);
    const authorization = request.headers.get("Authorization");
    const [repo, allowed] = [this.repos[name], authorization === `Bearer ${HUB_TOKEN}`];
    if (!repo || (repo.access === "private" && !allowed)) return refuse(allowed ? 404 : 401, "RepoNotFound");
    const files = repo.revisions[revision] ??
      Object.values(repo.revisions).find((at) => commitOf(at) === revision);
    if (!files) return refuse(404, "RevisionNotFound");
    const barred = repo.access === "gated" && !allowed;

    if (action === "revision") {
      return Response.json({ id: name, sha: commitOf(files), gated: repo.access === "gated" && "manual" });
    }
    if (action === "tree") return this.#tree(url, files, barred);
    if (barred) return refuse(authorization ? 403 : 401, "GatedRepo");
    if (!(path in files)) return refuse(404, "EntryNotFound");
    const bytes = bytesOf(files[path]);
    if (!inLfs(path)) return new Response(bytes, { headers: { ETag: `"${blobId(bytes)}"` } });
    this.#large.set(sha256(bytes), bytes);
    return Response.redirect(`http://127.0.0.1:${this.#cdn.addr.port}/${sha256(bytes)}`, 302);
  }

  #tree(url: URL, files: HubFiles, barred: boolean): Response {
    const entries = Object.entries(files).map(([path, content]) => {
      const bytes = bytesOf(content);
      const lfs = { oid: barred ? "*".repeat(64) : sha256(bytes), size: bytes.length, pointerSize: 130 };
      return { type: "file", path, size: bytes.length, oid: blobId(bytes), ...inLfs(path) && { lfs } };
    });
    const start = Number(url.searchParams.get("cursor"));
    url.searchParams.set("cursor", String(start + PAGE));
    const headers = new Headers(start + PAGE < entries.length ? { Link: `<${url}>; rel="next"` } : {});
    return Response.json(entries.slice(start, start + PAGE), { headers });
  }

  #deliver(bytes: Uint8Array<ArrayBuffer>): Response {
    const half = bytes.slice(0, bytes.length >> 1);
    if (this.fault === "corrupt") {
      return new Response(bytes.map((byte, i) => i === half.length ? ~byte : byte));
    }
    if (this.fault !== "cut" && this.fault !== "stall") return new Response(bytes);
    const { promise: released, resolve } = Promise.withResolvers<void>();
    if (this.fault === "stall") this.#stalled.push(resolve);
    else resolve();
    const body = ReadableStream.from((async function* () {
      yield half;
      await released;
    })());
    return new Response(body, { headers: { "Content-Length": String(bytes.length) } });
  }
}
