/** The kernel as a process: what it listens on, whom it obeys, and what it leaves behind. */
import { assert, assertEquals, assertRejects } from "@std/assert";
import { readConnection } from "../../lib/kernel/wire/connection.ts";
import { handshake } from "../../lib/kernel/wire/frames.ts";
import { type Message, newMessage, Signer } from "../../lib/kernel/wire/message.ts";
import { Peer } from "../../lib/kernel/wire/peer.ts";
import type { Kernel } from "../support/kernel.ts";

/** The living processes. One that has ended but that nothing has reaped, as in a container, is not among them. */
function processes(): { pid: number; parent: number }[] {
  const { stdout } = new Deno.Command("ps", { args: ["-A", "-o", "pid=,ppid=,stat="] }).outputSync();
  return new TextDecoder().decode(stdout).trim().split("\n").map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => !state.startsWith("Z")).map(([pid, parent]) => ({
      pid: Number(pid),
      parent: Number(parent),
    }));
}

/** Has a cell start a program, and returns the kernel's process and all below it. */
export async function familyOf(kernel: Kernel): Promise<number[]> {
  await kernel.run("new Deno.Command('sleep', { args: ['600'] }).spawn().pid");
  const all = processes();
  const family = new Set([kernel.started.pid]);
  for (const member of family) for (const { pid, parent } of all) if (parent === member) family.add(pid);
  assertEquals(family.size, 4); // The relay, Deno's kernel, its guard and the program.
  return [...family];
}

export async function allEnd(family: number[]): Promise<void> {
  const left = () => processes().filter(({ pid }) => family.includes(pid));
  for (const deadline = Date.now() + 30_000; left().length > 0 && Date.now() < deadline;) {
    await new Promise((resolve) => setTimeout(resolve, 50));
  }
  assertEquals(left(), []);
}

/** The addresses on which these processes listen, as Linux writes them. */
export function listeningOf(family: number[]): string[] {
  const links = family.flatMap((pid) =>
    [...Deno.readDirSync(`/proc/${pid}/fd`)].flatMap(({ name }) => {
      try {
        return Deno.readLinkSync(`/proc/${pid}/fd/${name}`);
      } catch {
        return []; // It was closed just now.
      }
    })
  );
  return ["tcp", "tcp6"].flatMap((table) => Deno.readTextFileSync(`/proc/net/${table}`).split("\n"))
    .map((line) => line.trim().split(/\s+/))
    .filter((fields) => fields[3] === "0A" && links.includes(`socket:[${fields[9]}]`))
    .map(([, address]) => address.split(":")[0]);
}

export async function checkGuards(kernel: Kernel): Promise<void> {
  const { ip: hostname, shell_port: port, key } = readConnection(kernel.started.file);
  const peer = new Peer(await Deno.connect({ hostname, port }), "DEALER");
  const signer = new Signer(key);
  const replies: Message[] = [];
  const reading = peer.read({ bytes: 2 ** 20, frames: 16 }, (frames) => replies.push(signer.decode(frames)!));
  const push = (word: string) =>
    newMessage("execute_request", { code: `(globalThis.obeyed ??= []).push("${word}")` });
  const once = signer.encode(push("once"));
  const last = push("last");
  for (const wrong of ["", "wrong"]) {
    peer.send(new Signer(wrong).encode(push("unsigned")));
    peer.send(new Signer(wrong).encode(newMessage("shutdown_request", {})));
  }
  for (const frames of [[Uint8Array.of(1, 2, 3)], once, once, signer.encode(last)]) peer.send(frames);
  await kernel.until(() => replies.some(({ parent }) => parent.msg_id === last.header.msg_id));
  peer.close();
  await reading;
  assertEquals([replies.length, (await kernel.run("obeyed.join()")).text], [2, '"once,last"']);

  // A frame that claims a gibibyte ends its own connection, and nothing else.
  const greedy = await Deno.connect({ hostname, port });
  await greedy.write(Uint8Array.of(...handshake("DEALER"), 2, 0, 0, 0, 0, 0x40, 0, 0, 0));
  await new Response(greedy.readable).bytes();
  assert((await kernel.run("obeyed.length")).text === "2");
}

export async function checkKilled(kernel: Kernel): Promise<void> {
  const family = await familyOf(kernel);
  const endless = kernel.send("console.log('started'); while (true);");
  await kernel.until(() => endless.text === "started");
  Deno.kill(kernel.started.pid, "SIGKILL");
  await assertRejects(() => endless.done, Error, "The kernel died");
  await allEnd(family);
}
