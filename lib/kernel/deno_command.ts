/**
 * Runs a command with SIGINT ignored, so that Stop does not kill it before it listens, and kills its process group
 * when standard input closes. That happens however the parent ends, SIGKILL included.
 */
const GUARD =
  `trap '' INT; exec 3<&0; (read -r _ <&3; kill -s KILL 0) >/dev/null 2>&1 & exec "$@" 3<&- </dev/null`;

/**
 * The command that starts Deno's own kernel. Its parent must start it in a process group of its own, and hold a pipe
 * to its standard input open.
 */
export function denoKernelCommand(connectionFile: string): string[] {
  // Not "deno": under `npx -y deno` there is none on the PATH.
  const command = [Deno.execPath(), "jupyter", "--quiet", "--kernel", "--conn", connectionFile];
  return Deno.build.os === "windows" ? command : ["/bin/sh", "-c", GUARD, "sh", ...command];
}
