/** The relay's end of the connection to its agent. */
import { AGENT_URL } from "./agent/agent.ts";
import type { AgentMessage, Orders } from "./agent/protocol.ts";
import type { Inner } from "./inner.ts";

type Argument<Name extends keyof Orders> = Parameters<Orders[Name]>[0];
type Answer<Name extends keyof Orders> = Awaited<ReturnType<Orders[Name]>> | undefined;

export class AgentLink {
  readonly #answers = new Map<number, (value: unknown) => void>();
  #writer?: WritableStreamDefaultWriter<Uint8Array>;
  #port = Promise.withResolvers<number>();
  #orders = 0;

  constructor(private readonly inner: Inner, private readonly kernelId: string) {}

  /** Starts the agent. Ending a cell by force may end the agent's reading too, so this is then called again. */
  async connect(): Promise<void> {
    const key = crypto.randomUUID();
    this.#port = Promise.withResolvers();
    const [url, ...args] = [AGENT_URL, key, this.kernelId].map((text) => JSON.stringify(text));
    await this.inner.evaluate(`(await import(${url})).start(${args})`);
    const connection = await Deno.connect({ hostname: "127.0.0.1", port: await this.#port.promise });
    connection.setNoDelay(true);
    this.#writer?.close().catch(() => {});
    this.#writer = connection.writable.getWriter();
    this.#write(key);
    for (const resolve of this.#answers.values()) resolve(undefined);
    this.#answers.clear();
  }

  /** Gives an order. It resolves after all earlier outputs have come, and with nothing if the order was lost. */
  ask<Name extends keyof Orders>(name: Name, argument?: Argument<Name>): Promise<Answer<Name>> {
    const id = ++this.#orders;
    this.#write(`${JSON.stringify({ id, name, argument })}\n`);
    return new Promise((resolve) => this.#answers.set(id, resolve as (value: unknown) => void));
  }

  tell<Name extends keyof Orders>(name: Name, argument: Argument<Name>): void {
    this.#write(`${JSON.stringify({ name, argument })}\n`);
  }

  receive(message: AgentMessage): void {
    if ("port" in message) this.#port.resolve(message.port);
    if (!("answer" in message)) return;
    this.#answers.get(message.answer)?.(message.value ?? undefined);
    this.#answers.delete(message.answer);
  }

  #write(text: string): void {
    this.#writer?.write(new TextEncoder().encode(text)).catch(() => {}); // The relay ends when the kernel does.
  }
}
