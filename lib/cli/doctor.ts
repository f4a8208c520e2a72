/** `deno task doctor`: what works here, and how to get the rest. It installs nothing. */
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { oneLine } from "../cells/markup.ts";
import { BACKEND_NAMES } from "../gpu/device.ts";
import { runCommand } from "./command.ts";
import { type Finding, type Probe, probeBackend } from "./doctor_probe.ts";
import { checkBackends } from "./doctor_report.ts";
import { PROJECT_ROOT } from "./paths.ts";

const VENV = fileURLToPath(new URL("../../.venv", import.meta.url));
const GET_BLAS = "install OpenBLAS (Debian: apt install libopenblas0-pthread), or name one in TUNEBOOK_BLAS";

function isAtLeast(version: string, major: number, minor: number): boolean {
  const parts = version.split(".").map((part) => parseInt(part));
  return parts[0] > major || (parts[0] === major && parts[1] >= minor);
}

function denoFinding(): Finding {
  const { deno } = Deno.version, ok = isAtLeast(deno, 2, 9);
  const advice = ok ? "" : "; 2.9 or later is needed: run `deno upgrade`";
  return { name: "deno", ok, detail: `${deno} on ${Deno.build.os} ${Deno.build.arch}${advice}` };
}

function backendFinding(name: string, { device, problem }: Probe): Finding {
  return {
    name,
    ok: device !== undefined,
    detail: device ? [device.description, device.warning].filter(Boolean).join(". ") : problem!,
  };
}

function choiceFinding(name: string, { device, problem }: Probe): Finding {
  if (!device) return { name, ok: false, detail: problem };
  return { name, ok: true, detail: [`takes ${device.name}`, device.reason].filter(Boolean).join(": ") };
}

/** The threads and the BLAS that the cpu backend says it uses. */
function cpuFindings({ device }: Probe): Finding[] {
  if (!device) return [];
  const threads = /(\d+) thread/.exec(device.description)?.[1];
  const blas = /with BLAS \((.*)\)/.exec(device.description)?.[1];
  const source = Deno.env.get("TUNEBOOK_THREADS") ? "set by TUNEBOOK_THREADS" : "TUNEBOOK_THREADS changes it";
  const isNative = device.description.startsWith("Native");
  const noBlas = Deno.env.get("TUNEBOOK_BLAS")
    ? "switched off by TUNEBOOK_BLAS"
    : isNative
    ? "not needed by the native kernels"
    : `none found; ${GET_BLAS}`;
  return [
    { name: "threads", ok: true, detail: `${threads}, on ${navigator.hardwareConcurrency} cores; ${source}` },
    { name: "blas", ok: blas !== undefined || isNative, detail: blas ?? noBlas },
  ];
}

/** What the first of the commands that succeeds prints. */
async function firstOutput(commands: string[][], seconds: number): Promise<string | undefined> {
  for (const [program, ...args] of commands) {
    try {
      const signal = AbortSignal.timeout(seconds * 1000);
      const { success, stdout } = await new Deno.Command(program, { args, signal }).output();
      if (success) return new TextDecoder().decode(stdout).trim();
    } catch {
      // There is no such program.
    }
  }
}

async function pythonFindings(seconds: number): Promise<Finding[]> {
  const chosen = Deno.env.get("TUNEBOOK_PYTHON"), pythons = chosen ? [chosen] : ["python3", "python"];
  const local = join(VENV, Deno.build.os === "windows" ? "Scripts/python.exe" : "bin/python");
  const describe = "import platform, sys; print(platform.python_version(), 'at', sys.executable)";
  const labVersion = "from importlib.metadata import version; print(version('jupyterlab'))";
  const python = await firstOutput(pythons.map((program) => [program, "-c", describe]), seconds);
  const lab = await firstOutput([
    ...[...pythons, local].map((program) => [program, "-c", labVersion]),
    ...chosen ? [] : [["jupyter-lab", "--version"]],
  ], seconds);

  const ok = python !== undefined && isAtLeast(python, 3, 10);
  const found = python ??
    (chosen ? `TUNEBOOK_PYTHON is ${JSON.stringify(chosen)}, which does not run` : "not found");
  const advice = "notebooks need 3.10 or later: install it, or name it in TUNEBOOK_PYTHON";
  return [
    { name: "python", ok, detail: ok ? found : `${found}; ${advice}` },
    {
      name: "jupyter",
      ok: !!lab,
      detail: lab ? `JupyterLab ${lab}` : "not found; `deno task lab` installs it",
    },
  ];
}

/** The machine, with nothing that names its owner. */
async function machineFindings(seconds: number): Promise<Finding[]> {
  const query = ["--query-gpu=name,driver_version,memory.total,compute_cap", "--format=csv,noheader"];
  const nvidia = await firstOutput([["nvidia-smi", ...query]], seconds);
  const { version } = JSON.parse(await Deno.readTextFile(join(PROJECT_ROOT, "deno.json")));
  const memory = (Deno.systemMemoryInfo().total / 2 ** 30).toFixed(0);
  return [
    { name: "tunebook", ok: true, detail: version },
    { name: "system", ok: true, detail: `${Deno.build.os} ${Deno.osRelease()}, ${memory} GiB` },
    ...nvidia ? [{ name: "nvidia", ok: true, detail: nvidia }] : [],
  ];
}

await runCommand({
  name: "doctor",
  summary: "Shows which backends work here and how to get the others. Exits with 1 if a run could not start.",
  flags: {
    json: { type: "boolean", help: "Print one array of { name, ok, detail }" },
    report: {
      type: "boolean",
      help: "Also check each backend's kernels, headline claims and step times, for a bug report",
    },
    timeout: {
      type: "whole",
      min: 1,
      max: 86400,
      value: "SECONDS",
      help: "The wait for each backend; 120 by default, and 90 for its checks in a report",
    },
  },
}, async ({ flags: { json, report, timeout: given } }) => {
  const timeout = given ?? 120;
  const named = Deno.env.get("TUNEBOOK_BACKEND") || "auto";
  const probes = new Map<string, Probe>();
  const [tools] = await Promise.all([
    report ? machineFindings(timeout) : pythonFindings(timeout),
    ...BACKEND_NAMES.map(async (name) => probes.set(name, await probeBackend(name, timeout))),
  ]);
  // These come last and alone, as "auto" may time a trial.
  for (const name of new Set(["auto", named])) {
    probes.set(name, probes.get(name) ?? await probeBackend(name, timeout));
  }
  const probe = (name: string): Probe => probes.get(name)!;
  const checks = report
    ? await checkBackends(BACKEND_NAMES.filter((name) => probe(name).device), given ?? 90)
    : [];
  const deno = denoFinding();
  const findings = [
    deno,
    ...BACKEND_NAMES.map((name) => backendFinding(name, probe(name))),
    choiceFinding("auto", probe("auto")),
    ...named === "auto" ? [] : [choiceFinding("TUNEBOOK_BACKEND", probe(named))],
    ...cpuFindings(probe("cpu")),
    ...tools,
    ...checks,
  ];

  const width = Math.max(...findings.map(({ name }) => name.length));
  const line = ({ name, ok, detail }: Finding): string =>
    `${name.padEnd(width)}  ${ok ? "ok" : "no"}  ${oneLine(detail)}`;
  console.log(json ? JSON.stringify(findings, null, 2) : findings.map(line).join("\n"));
  return deno.ok && probe(named).device && checks.every(({ ok }) => ok) ? 0 : 1;
});
