/** `mod.ts` for the examples: the same calls, cut to a few steps, examples and draws. */
import { BUILT_IN } from "../../../lib/data/built_in.ts";
import { claimsMatching } from "../../../lib/theory/claims.ts";
import * as tunebook from "../../../mod.ts";

export * from "../../../mod.ts";

// deno-lint-ignore no-explicit-any
type Settings = any;

/** More steps stay more, so that a run can be resumed. */
const fewer = (steps = 1) => 1 + Math.ceil(steps / 150);

async function cut(settings: Settings): Promise<Settings> {
  const { data = "reviews", resume, methods, options } = settings;
  const brief = { ...settings, ...!settings.epochs && { steps: fewer(settings.steps) }, quiet: true };
  if (resume) return brief;
  if (methods) brief.methods = methods.map((one: Settings) => one.steps ? { ...one, steps: 1 } : one);
  brief.options = { batchSize: 2, ...options };
  if (!(data in BUILT_IN)) return brief;
  const all = await tunebook.loadData(data, settings.dataOptions);
  return {
    ...brief,
    dataOptions: undefined,
    data: { ...all, train: all.train.slice(0, 8), test: all.test.slice(0, 2) },
  };
}

export const tune = async (settings: Settings) => tunebook.tune(await cut(settings));

export const compare = async (settings: Settings) => tunebook.compare(await cut(settings));

/** The cluster's own tests have the server. */
export const sweep = async ({ server: _, ...settings }: Settings) => tunebook.sweep(await cut(settings));

export const tunePrompt = (settings: Settings) => tunebook.tunePrompt({ ...settings, budget: 24 });

export function verify(id: string, settings: Settings = {}) {
  const { options } = settings;
  return tunebook.verify(
    id,
    options?.draws ? { ...settings, options: { ...options, draws: 200 } } : settings,
  );
}

export const verifyAll = (prefix: string) => tunebook.verifyAll(claimsMatching([prefix])[0].id);
