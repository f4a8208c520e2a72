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

let id: string | undefined;

/**
 * The id under which Jupyter's server knows this kernel, or "" when no server started it. It is in the name of
 * the connection file, which Deno keeps out of `Deno.args`. It is no secret: using it needs Jupyter's own login.
 */
export function kernelId(): string {
  try {
    return id ??= /kernel-([0-9a-f-]{36})\.json/.exec(commandLine())?.[1] ?? "";
  } catch {
    return id = "";
  }
}
