/**
 * Builds tfjs-node-gpu's addon against the TensorFlow library in a PyPI wheel. The package's own install script is
 * never run: it fetches TensorFlow 2.9, which wants CUDA 11.2.
 */
import { cp } from "node:fs/promises";
import { dirname, join, resolve } from "node:path";
import { TunebookError } from "../../base/errors.ts";
import {
  ADDON,
  type Build,
  CONTEXT_SYMBOL,
  folderOf,
  TENSORFLOW_VERSION,
  TFJS_VERSION,
  unsupportedSystem,
} from "./installation.ts";

const NPM_PACKAGES = { "@tensorflow/tfjs-node-gpu": TFJS_VERSION, "node-api-headers": "1.9.0" };

/** The wheels of each build. NVIDIA's are the `and-cuda` extra at the CUDA 12.5 that TensorFlow was built with. */
const WHEELS: Record<Build, string[]> = {
  cpu: [`tensorflow-cpu==${TENSORFLOW_VERSION}`],
  gpu: [
    `tensorflow==${TENSORFLOW_VERSION}`,
    "nvidia-cublas-cu12==12.5.3.2",
    "nvidia-cuda-cupti-cu12==12.5.82",
    "nvidia-cuda-nvcc-cu12==12.5.82",
    "nvidia-cuda-nvrtc-cu12==12.5.82",
    "nvidia-cuda-runtime-cu12==12.5.82",
    "nvidia-cudnn-cu12==9.3.0.75",
    "nvidia-cufft-cu12==11.2.3.61",
    "nvidia-curand-cu12==10.3.6.82",
    "nvidia-cusolver-cu12==11.6.3.83",
    "nvidia-cusparse-cu12==12.5.1.3",
    "nvidia-nccl-cu12==2.25.1",
    "nvidia-nvjitlink-cu12==12.5.82",
  ],
};

const LIBRARIES = ["libtensorflow_cc.so.2", "libtensorflow_framework.so.2"];

/** The settings of {@link installCuda}. */
export interface InstallOptions {
  /** Hears of each step as it begins. */
  onStep?(step: string): void;
  /** Ends the work and removes what was half done. */
  signal?: AbortSignal;
}

type Run = (program: string, args: string[], problem: string) => Promise<void>;

/** Installs a build and returns its folder. An earlier one stays until the new one is complete. */
export async function installCuda(build: Build, { onStep, signal }: InstallOptions = {}): Promise<string> {
  const unsupported = unsupportedSystem();
  if (unsupported) throw failure(unsupported);
  const python = Deno.env.get("TUNEBOOK_PYTHON") || "python3", compiler = Deno.env.get("CXX") || "c++";
  const env: Record<string, string> = { NO_COLOR: "1" };
  const run: Run = (program, args, problem) => runProgram(program, { args, env, signal }, problem);
  await run(
    python,
    ["-m", "pip", "--version"],
    "it needs Python with pip: install it, or name it in TUNEBOOK_PYTHON",
  );
  await run(compiler, ["--version"], "it needs a C++ compiler: install g++, or name one in CXX");

  const folder = resolve(folderOf(build)), scratch = await makeScratch(dirname(folder));
  const wheels = join(scratch, "wheels"),
    staged = join(scratch, "staged"),
    modules = join(scratch, "node_modules");
  const source = join(modules, "@tensorflow", "tfjs-node-gpu");
  env.TMPDIR = scratch; // pip unpacks gigabytes, and the system's temporary folder may lie in memory
  try {
    onStep?.(`Fetching tfjs-node-gpu ${TFJS_VERSION}`);
    await fetchPackages(scratch, run);

    onStep?.(`Fetching TensorFlow ${TENSORFLOW_VERSION}${build === "gpu" ? " and CUDA 12" : " for the CPU"}`);
    // Only native files are used, so any Python can fetch the wheels of one fixed version.
    await run(python, [
      ...["-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--no-deps", "--no-compile"],
      ...["--only-binary=:all:", "--python-version=3.11", "--target", wheels, ...WHEELS[build]],
    ], "pip could not fetch the wheels: check the network and the free disk space");

    // TensorFlow looks for NVIDIA's libraries in ../nvidia.
    await Deno.mkdir(join(staged, "tensorflow"), { recursive: true });
    const kept = [...LIBRARIES.map((name) => join("tensorflow", name)), ...build === "gpu" ? ["nvidia"] : []];
    for (const path of kept) await Deno.rename(join(wheels, path), join(staged, path));
    await cp(join(source, "dist"), join(staged, "dist"), { recursive: true });

    onStep?.("Compiling the addon");
    const binding = join(source, "binding"), mended = join(scratch, "tfjs_backend.cc");
    await Deno.writeTextFile(
      mended,
      exportContext(reuseTensorIds(await Deno.readTextFile(join(binding, "tfjs_backend.cc")))),
    );
    await run(compiler, [
      ...["-std=c++17", "-O2", "-w", "-shared", "-fPIC", "-DNAPI_VERSION=8", "-o", join(staged, ADDON)],
      ...["-I", join(modules, "node-api-headers", "include"), "-I", join(wheels, "tensorflow", "include")],
      ...["-I", binding, mended, join(binding, "tfjs_binding.cc")],
      ...["-L", join(staged, "tensorflow"), ...LIBRARIES.map((name) => `-l:${name}`)],
      "-Wl,-rpath,$ORIGIN/tensorflow",
    ], "the addon did not compile: name a C++17 compiler in CXX");

    await Deno.rename(folder, join(scratch, "earlier")).catch((error) => {
      if (!(error instanceof Deno.errors.NotFound)) throw error;
    });
    await Deno.rename(staged, folder);
    return folder;
  } finally {
    await Deno.remove(scratch, { recursive: true });
  }
}

/**
 * The addon numbers its tensors with an int32 that only grows, and a long forward-only run makes more than 2³¹.
 * This has the count start again from 0, passing over the numbers in use.
 */
function reuseTensorIds(source: string): string {
  const opening = "int32_t TFJSBackend::InsertHandle(TFE_TensorHandle *tfe_handle) {";
  if (!source.includes(opening)) throw new Error("The addon's source has no InsertHandle to mend");
  const search = "while (tfe_handle_map_.count(next_tensor_id_ %= INT32_MAX)) next_tensor_id_++;";
  return source.replace(opening, `${opening} ${search}`);
}

/** The addon cannot define functions, and keeps the context in which it runs operations to itself. */
function exportContext(source: string): string {
  const made = "TFE_DeleteContextOptions(tfe_options);";
  if (!source.includes(made)) throw new Error("The addon's source makes no context to export");
  const exported = source.replace(made, `${made} ${CONTEXT_SYMBOL} = tfe_context_;`);
  return `extern "C" { void *${CONTEXT_SYMBOL}; }\n${exported}`;
}

function failure(reason: string, cause?: unknown): TunebookError {
  return new TunebookError(`Cannot install the cuda backend: ${reason}`, { cause });
}

async function makeScratch(parent: string): Promise<string> {
  try {
    await Deno.mkdir(parent, { recursive: true });
    return await Deno.makeTempDir({ dir: parent, prefix: "partial-" });
  } catch (cause) {
    throw failure(`${JSON.stringify(parent)} cannot be written; set TUNEBOOK_CACHE to another folder`, cause);
  }
}

/** Through a project of their own, so that they stay out of ours. Deno runs no install script unasked. */
async function fetchPackages(scratch: string, run: Run): Promise<void> {
  const config = join(scratch, "deno.json");
  const imports = Object.entries(NPM_PACKAGES).map(([name, version]) => [name, `npm:${name}@${version}`]);
  await Deno.writeTextFile(
    config,
    JSON.stringify({ nodeModulesDir: "auto", imports: Object.fromEntries(imports) }),
  );
  const args = ["install", "--quiet", "--no-lock", "--config", config];
  await run(Deno.execPath(), args, "Deno could not fetch the npm packages: check the network");
}

async function runProgram(program: string, options: Deno.CommandOptions, problem: string): Promise<void> {
  let said: string;
  try {
    const { success, stderr } = await new Deno.Command(program, options)
      .output();
    if (success) return;
    const lines = new TextDecoder().decode(stderr).trim().split("\n");
    said = lines.find((line) => /\berror\b/i.test(line)) ?? lines.at(-1)!;
  } catch (error) {
    said = (error as Error).message;
  }
  throw failure(
    options.signal?.aborted ? "it was interrupted; run it again" : said ? `${problem} (${said})` : problem,
  );
}
