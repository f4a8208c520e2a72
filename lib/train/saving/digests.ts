/** What tells one base model, data set or tensor from another. */
import { createHash } from "node:crypto";
import { fingerprint } from "../../data/fingerprint.ts";
import { resolveMethod } from "../../methods/resolve.ts";
import { SEEDED_MODELS } from "../../models/files/open.ts";
import { loadModel, openBase } from "../../models/load.ts";
import type { Digests, RunConfig } from "../settings.ts";
import type { HostTensor } from "../snapshot.ts";

/** The SHA-256 digest of some text, or of a tensor's bytes. */
export function sha256(content: string | HostTensor["values"]): string {
  const bytes = typeof content === "string"
    ? content
    : new Uint8Array(content.buffer, content.byteOffset, content.byteLength);
  return createHash("sha256").update(bytes).digest("hex");
}

/** The digest of the base model's weights. A model made in code has no files, and so is loaded. */
export async function modelDigest(config: RunConfig): Promise<string> {
  const { model: source, data, modelOptions, seed } = config;
  // Backends round their noise differently, so drawn weights are known by what decides them.
  if (SEEDED_MODELS.includes(source as string)) return sha256(`${source} ${seed}`);
  if (typeof source === "string") {
    // This may be the first use of a hub model, and so its download. A method may shrink layers as they are read.
    const { adapt } = resolveMethod(config.method, config.options, config.definitions?.rows);
    return await (await openBase(source, modelOptions, !adapt.onLoaded)).fingerprint();
  }
  using model = await loadModel(source, data, { ...modelOptions, seed });
  const parts: string[] = [];
  for (const { shape, tensor } of model.parameters) {
    parts.push(`[${shape}] ${sha256(await tensor.data() as Float32Array)}`);
  }
  return sha256(parts.join("\n"));
}

/** A config's digests. They are worked out when first needed, since most runs are never saved. */
export async function digestsOf(config: RunConfig): Promise<Digests> {
  return config.digests ??= { model: await modelDigest(config), data: fingerprint(config.data) };
}
