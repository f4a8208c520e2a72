import { host } from "./host.ts";

function commandLine(): string {
  if (Deno.build.os === "linux") return Deno.readTextFileSync("/proc/self/cmdline");
  const [program, ...args] = Deno.build.os === "windows"
    ? [
      "powershell",
      "-NoProfile",
      `(Get-CimInstance Win32_Process -Filter 'ProcessId=${Deno.pid}').CommandLine`,
    ]
    : ["ps", "-ww", "-o", "args=", "-p", String(Deno.pid)];
  return new TextDecoder().decode(new Deno.Command(program, { args }).outputSync().stdout);
}

/** The kernel's id in the path of a connection file that Jupyter's server wrote, or "". */
export function kernelIdIn(path: string): string {
  return /kernel-([0-9a-f-]{36})\.json/.exec(path)?.[1] ?? "";
}

let id: string | undefined;

/**
 * The id under which Jupyter's server knows this kernel, or "" when no server started it. It is in the name of
 * the connection file, which Deno keeps out of `Deno.args`. It is no secret: using it needs Jupyter's own login.
 */
export function kernelId(): string {
  try {
    return id ??= host?.kernelId ?? kernelIdIn(commandLine());
  } catch {
    return id = "";
  }
}
