/** Which references name a model on the hub. */
import { TunebookError } from "../../base/errors.ts";

/** The hub ids of the built-in models. */
export const HUB_IDS: ReadonlyMap<string, string> = new Map([
  ["minilm", "sentence-transformers/all-MiniLM-L6-v2"],
  ["smollm2", "HuggingFaceTB/SmolLM2-135M"],
]);

/** `owner/name` or `name`, then perhaps `/file` and `@revision`. */
const HUB_ID = /^(\w[\w.-]*(?:\/\w[\w.-]*)?)(?:\/([^/\\@]+\.(?:gguf|safetensors|bin)))?(?:@(.+))?$/i;

/**
 * The families from before the hub had owners, whose old names it redirects. No new ones can be made, so any other
 * lone word is a mistake, and is not sent anywhere.
 */
const OWNERLESS =
  /^((distil)?gpt2|(distil|ro|distilro|al|camem)?berta?-|xlm-|xlnet-|t5-|transfo-xl-|openai-gpt$|ctrl$)/;

/** What a reference to the hub is made of. */
export interface HubName {
  repo: string;
  file?: string;
  revision?: string;
}

/** The parts of a reference, if it can name a hub model. */
export function hubName(reference: string): HubName | undefined {
  const [, repo, file, revision] = reference.match(HUB_ID) ?? [];
  const named = repo && !/\.(gguf|safetensors|bin)$/i.test(repo) &&
    (repo.includes("/") || OWNERLESS.test(repo));
  return named ? { repo, file, revision } : undefined;
}

/** A reference without its revision, and the revision if it has one. */
export function splitRevision(reference: string): [model: string, revision?: string] {
  const revision = hubName(reference)?.revision;
  return revision ? [reference.slice(0, -revision.length - 1), revision] : [reference];
}

/** Refuses what could lead out of the cache. */
export function checkRevision(revision: string): void {
  if (revision.split("/").every((part) => /^\w[\w.+-]*$/.test(part))) return;
  throw new TunebookError(`${JSON.stringify(revision)} is not a revision: name a branch, tag or commit`);
}
