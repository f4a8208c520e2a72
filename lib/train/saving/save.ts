/**
 * Saving a run. Tensor files are named for their contents, so new ones never disturb the old, and replacing
 * `run.json` is the one step that moves the folder from the last checkpoint to this one.
 */
import { isAbsolute, join, relative } from "node:path";
import { namesIn, writeAtomically } from "../../models/files/disk.ts";
import { savedDefinitions } from "../definitions.ts";
import type { Snapshot } from "../snapshot.ts";
import type { TrainedRun } from "../trained.ts";
import { digestsOf } from "./digests.ts";
import {
  checkVacant,
  type Claim,
  claimFolder,
  flushFolder,
  isLeftover,
  unwritable,
  type WriteOptions,
} from "./folder.ts";
import { encodeManifest, FORMAT, MANIFEST, type Manifest, VERSION } from "./manifest.ts";
import { listTensors, writeTensors } from "./tensors.ts";

function listSnapshot({ trained, state, stateValues }: Snapshot): Pick<Manifest, "trained" | "state"> {
  return {
    trained: listTensors("trained", trained),
    state: { ...listTensors("state", state), values: stateValues },
  };
}

async function manifestOf(run: TrainedRun, folder: string): Promise<Manifest> {
  const { model, data, origin, definitions, digests: _digests, modelName: _name, ...settings } = run.config;
  const { train: _train, test: _test, report: _report, ...task } = data;
  const digests = await digestsOf(run.config), source = typeof model === "string" ? model : undefined;
  const route = source && isAbsolute(source) ? relative(folder, source).replaceAll("\\", "/") : undefined;
  return {
    format: FORMAT,
    version: VERSION,
    model: { name: run.model, source, relative: route, sha256: digests.model },
    data: { options: {}, ...origin, sha256: digests.data },
    task,
    settings,
    ...definitions && { definitions: savedDefinitions(definitions) },
    summary: run.toJSON(),
    ...listSnapshot(run.snapshot),
    ...run.snapshot.latest && { latest: listSnapshot(run.snapshot.latest) },
    evaluations: run.evaluations,
    history: run.history,
  };
}

/** Replaces whatever run a claimed folder holds. At every moment it holds the old run or the new one. */
export async function writeRun(run: TrainedRun, { path }: Claim): Promise<void> {
  const manifest = await manifestOf(run, path), { snapshot } = run;
  const files = new Map((["trained", "state"] as const).flatMap((part) => [
    [manifest[part].file, snapshot[part]] as const,
    ...manifest.latest ? [[manifest.latest[part].file, snapshot.latest![part]] as const] : [],
  ]));
  const text = new TextEncoder().encode(encodeManifest(manifest));
  try {
    for (const [file, tensors] of files) await writeTensors(join(path, file), tensors);
    await flushFolder(path);
    await writeAtomically(join(path, MANIFEST), [text]);
    await flushFolder(path);
    for (const name of await namesIn(path)) {
      if (isLeftover(name) && !files.has(name)) {
        await Deno.remove(join(path, name));
      }
    }
  } catch (error) {
    throw unwritable(path, error);
  }
}

/** Saves a run to a new or empty folder. */
export async function saveRun(run: TrainedRun, folder: string, options: WriteOptions = {}): Promise<void> {
  await checkVacant(folder, options, isLeftover);
  using claim = await claimFolder(folder);
  await writeRun(run, claim);
}
