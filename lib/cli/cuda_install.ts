/** `deno task install:cuda` */
import { installCuda } from "../gpu/cuda/install.ts";
import { type Build, folderOf, isInstalled } from "../gpu/cuda/installation.ts";
import { runCommand } from "./command.ts";

/** Installs a build with progress on standard error. Ctrl-C leaves no half-fetched gigabytes behind. */
export async function install(build: Build): Promise<void> {
  const stopped = new AbortController(), stop = (): void => stopped.abort();
  Deno.addSignalListener("SIGINT", stop);
  try {
    await installCuda(build, { signal: stopped.signal, onStep: (step) => console.error(`${step}…`) });
  } finally {
    Deno.removeSignalListener("SIGINT", stop);
  }
}

if (import.meta.main) {
  await runCommand({
    name: "install:cuda",
    summary:
      "Installs the cuda backend in the cache folder. It needs Linux on x86-64, pip and a C++ compiler.",
    flags: {
      cpu: { type: "boolean", help: "Take the smaller TensorFlow that can use no GPU, for testing" },
      force: { type: "boolean", help: "Install it again if it is there" },
    },
  }, async ({ flags }) => {
    const build = flags.cpu ? "cpu" : "gpu";
    if (flags.force || !isInstalled(build)) await install(build);
    console.log(`Installed in ${folderOf(build)}`);
    const { useBackend } = await import("../gpu/backend.ts");
    console.log(`The cuda backend runs ${(await useBackend("cuda")).description}`);
  });
}
