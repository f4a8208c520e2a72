/** Compiles the C kernels for every platform, with the C compiler in PyPI's `ziglang`. */
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { TunebookError } from "../lib/base/errors.ts";
import { env } from "../lib/base/paths.ts";
import { LIBRARIES } from "../lib/gpu/cpu/native/library.ts";

/** Where the libraries are committed. */
export const NATIVE_FOLDER: string = fileURLToPath(new URL("../lib/gpu/cpu/native", import.meta.url));

const SYSTEMS: Record<string, string> = {
  linux: "linux-none",
  darwin: "macos.11.0-none",
  windows: "windows-gnu",
};

/** For each processor, the units that kernels.c is compiled as, and the oldest level that each needs. */
const UNITS: Record<string, Record<string, string>> = {
  x86_64: { avx2: "x86_64_v3", avx512: "x86_64_v4" },
  aarch64: { neon: "baseline" },
};

// Multiplications and additions are fused only where the source says so, and nothing depends on where it is built.
// Windows would need a call into its C library for a stack frame of more than a page.
const COMPILING = `-c -std=gnu23 -O2 -g0 -Wall -Wextra -Wshadow -Wconversion -Werror -ffreestanding -fPIC
  -fvisibility=hidden -ffp-contract=off -fno-math-errno -fno-strict-aliasing -fno-stack-protector -fno-sanitize=all
  -mno-stack-arg-probe -Wframe-larger-than=4000`.split(/\s+/);

async function zig(cwd: string, ...args: string[]): Promise<void> {
  const python = env("TUNEBOOK_PYTHON") ?? "python3";
  const { success, stderr } = await new Deno.Command(python, { args: ["-m", "ziglang", ...args], cwd })
    .output();
  if (success) return;
  throw new TunebookError(
    `Cannot build the kernels: mend the source, or install tests/python/requirements.txt and set TUNEBOOK_PYTHON\n${
      new TextDecoder().decode(stderr)
    }`,
  );
}

/** The library that the source builds for a platform such as "linux-x86_64". */
export async function compileLibrary(platform: string): Promise<Uint8Array> {
  const [os, arch] = platform.split("-"), target = ["-target", `${arch}-${SYSTEMS[os]}`];
  const name = LIBRARIES[platform],
    scratch = await Deno.makeTempDir(),
    source = join(NATIVE_FOLDER, "source");
  const compile = async (file: string, unit: string, level: string): Promise<string> => {
    const object = join(scratch, `${unit}.o`);
    await zig(source, "cc", ...target, `-mcpu=${level}`, ...COMPILING, `-DSET=${unit}`, file, "-o", object);
    return `${unit}.o`;
  };
  try {
    const objects = await Promise.all([
      compile("processor.c", "processor", "baseline"),
      ...Object.entries(UNITS[arch]).map(([unit, level]) => compile("kernels.c", unit, level)),
    ]);
    const linking = ["-dynamic", "-OReleaseFast", "-fstrip", "-fno-compiler-rt", `-femit-bin=${name}`];
    await zig(scratch, "build-lib", ...target, ...linking, "--name", "tunebook", ...objects);
    return await Deno.readFile(join(scratch, name));
  } finally {
    await Deno.remove(scratch, { recursive: true });
  }
}
