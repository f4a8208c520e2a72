import { AsyncLocalStorage } from "node:async_hooks";
import { join } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import { cacheFolder, env, expandHome, homeFolder } from "../../base/paths.ts";
import { stat } from "./disk.ts";
import { checkRevision } from "./hub_names.ts";
import { readText } from "./json.ts";

/** How far the download of one file has come, in bytes. */
export interface DownloadProgress {
  file: string;
  loaded: number;
  total: number;
  /** The hub has failed, and is asked again after this many seconds. */
  retrySeconds?: number;
}

/** How models are fetched from the Hugging Face hub. */
export interface HubOptions {
  /** A branch, tag or commit; `main` by default. A reference may also end in `@revision`. */
  revision?: string;
  /** For gated and private models. By default `HF_TOKEN`, or the file that `hf auth login` writes. */
  token?: string;
  /** By default `HF_ENDPOINT`, or the public hub. */
  endpoint?: string;
  /** Use the cache alone. By default `HF_HUB_OFFLINE`. */
  offline?: boolean;
  /** By default the cache that Python's `huggingface_hub` uses, unless `TUNEBOOK_CACHE` is set. */
  cache?: string;
  /** How long the hub may stay silent before it counts as unreachable; 20 by default. */
  timeoutSeconds?: number;
  /** The wait before the first of five retries, which then doubles up to eight times this; 1 by default. */
  retrySeconds?: number;
  onProgress?: (progress: DownloadProgress) => void;
  signal?: AbortSignal;
}

export type HubSettings = HubOptions & Required<Omit<HubOptions, "token" | "onProgress" | "signal">>;

/** Runs a download, showing its progress and stopping it on request. */
export type DownloadWatcher = <T>(
  download: (options: Pick<HubOptions, "onProgress" | "signal">) => Promise<T>,
) => Promise<T>;

/**
 * Who watches a download that is given neither `onProgress` nor `signal`: the watcher of the work that it is part of,
 * or else the usual one. Models are opened in many places, deep inside a run.
 */
export const downloadWatchers: { current: AsyncLocalStorage<DownloadWatcher>; usual: DownloadWatcher } = {
  current: new AsyncLocalStorage(),
  usual: (download) => download({}),
};

/** As `huggingface_hub` reads a switch. */
function isOn(value: string = ""): boolean {
  return /^(1|true|yes|on)$/i.test(value);
}

/** The token of the environment, under its present or its former name, or that of the last login. */
async function implicitToken(home: string): Promise<string | undefined> {
  if (isOn(env("HF_HUB_DISABLE_IMPLICIT_TOKEN"))) return undefined;
  const file = expandHome(env("HF_TOKEN_PATH") ?? join(home, "token"));
  return env("HF_TOKEN") ?? env("HUGGING_FACE_HUB_TOKEN") ?? (await stat(file) && await readText(file));
}

/** Fills in what `options` leaves out from the environment. */
export async function hubSettings(options: HubOptions): Promise<HubSettings> {
  checkRevision(options.revision ?? "main");
  const home = expandHome(
    env("HF_HOME") ?? join(env("XDG_CACHE_HOME") ?? join(homeFolder(), ".cache"), "huggingface"),
  );
  const cache = expandHome(env("HF_HUB_CACHE") ?? env("HUGGINGFACE_HUB_CACHE") ?? join(home, "hub"));
  const token = (options.token ?? await implicitToken(home))?.trim();
  if (token && !/^[!-~]+$/.test(token)) {
    throw new TunebookError("The hub token has spaces or other stray characters in it: copy it again");
  }
  const endpoint = (options.endpoint ?? env("HF_ENDPOINT") ?? "https://huggingface.co").replace(/\/+$/, "");
  if (!/^https?:\/\//.test(endpoint) || !URL.canParse(endpoint)) {
    throw new TunebookError(
      `The hub endpoint "${endpoint}" is not an address: begin HF_ENDPOINT with https://`,
    );
  }
  return {
    ...options,
    token: token || undefined,
    endpoint,
    revision: options.revision ?? "main",
    offline: options.offline ?? isOn(env("HF_HUB_OFFLINE") ?? env("TRANSFORMERS_OFFLINE")),
    cache: options.cache ??
      (env("TUNEBOOK_CACHE") ? cacheFolder("hub") : cache),
    timeoutSeconds: options.timeoutSeconds ?? 20,
    retrySeconds: options.retrySeconds ?? 1,
  };
}
