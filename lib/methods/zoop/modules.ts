/** Zoop's modules: the sites whose outputs get noise, and inside which a backward pass may run. */
import { unknownName } from "../../base/errors.ts";
import type { Tensor } from "../../gpu/tf.ts";
import { Linear } from "../../models/layers.ts";
import type { Model } from "../../models/model.ts";
import type { Parameter } from "../../models/parameter.ts";
import type { Rows } from "../../models/rows.ts";
import { parametersIn, Pass, type Site } from "../../models/site.ts";
import { endings } from "../core/targets.ts";

/** Which sites are modules. */
export interface ModuleOptions {
  modules: "layer" | "block";
  sites: string[];
}

/** The perturbed sites, each with the trained parameters inside it. */
export type Modules = Map<Site, Parameter[]>;

/** One run of a module. `index` counts those before it in the pass, so a module that runs twice has two noises. */
export interface Visit {
  site: Site;
  input: unknown;
  rows: Rows;
  index: number;
}

interface Candidate {
  site: Site;
  inside: Parameter[];
  /** It and the sites around it. */
  path: Site[];
}

function candidates(
  sites: readonly Site[],
  trainable: ReadonlySet<Parameter>,
  size: ModuleOptions["modules"],
  around: Site[] = [],
): Candidate[] {
  return sites.flatMap((site) => {
    const inside = parametersIn([site]).filter((parameter) => trainable.has(parameter));
    if (inside.length === 0) return [];
    const path = [...around, site];
    const whole = size === "block" || site.kind === "linear" ||
      site.ownParameters.some((parameter) => trainable.has(parameter));
    return whole ? [{ site, inside, path }] : candidates(site.children, trainable, size, path);
  });
}

function aliases({ site, path }: Candidate): string[] {
  const role = site instanceof Linear && site.role ? [site.role] : [];
  return ["all", ...role, ...path.flatMap((outer) => [outer.kind, ...endings(outer)])];
}

function named(all: Candidate[], sites: readonly string[]): Candidate[] {
  const known = new Set(all.flatMap(aliases)), typo = sites.find((name) => !known.has(name));
  if (typo !== undefined) throw unknownName("trained site", typo, known);
  const chosen = new Set(all.filter((module) => aliases(module).some((alias) => sites.includes(alias))));
  // A tied weight needs the estimates of all its sites. Iterating a set also reaches what is added meanwhile.
  for (const { inside } of chosen) {
    for (const other of all) if (other.inside.some((p) => inside.includes(p))) chosen.add(other);
  }
  return [...chosen];
}

/** The modules that hold trained parameters and that `sites` name. */
export function findModules(
  model: Model,
  trainable: readonly Parameter[],
  { modules, sites }: ModuleOptions,
): Modules {
  const all = candidates(model.roots, new Set(trainable), modules);
  const chosen = sites.every((name) => name === "all") ? all : named(all, sites);
  return new Map(chosen.map(({ site, inside }) => [site, inside]));
}

/** A pass that calls `run` in place of each module. */
export function modulePass(modules: Modules, run: (visit: Visit) => Tensor): Pass {
  let index = 0;
  return new Pass({
    hook: (site, input, rows, pass) =>
      modules.has(site) ? run({ site, input, rows, index: index++ }) : site.forward(pass, input, rows),
  });
}
