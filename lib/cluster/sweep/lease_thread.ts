/** The thread behind `LeaseKeeper`. It has its own connection, and dies with its process. */
import { connectTo, type NatsConnection } from "../connection.ts";
import type { Held, LeaseOrder } from "./lease.ts";

const port = self as unknown as Pick<MessagePort, "onmessage" | "postMessage">;

/** A quarter of the shortest lease, which any worker may choose for the queue at any time. */
const BEAT_MILLISECONDS = 250;

let connection: NatsConnection, letGo: (() => void) | undefined;

function hold({ ackSubject, aliveSubject }: Held): () => void {
  const asked = connection.subscribe(aliveSubject, {
    callback: (error, message) => void (error || message.respond()),
  });
  // "+WPI" is JetStream's "work in progress", which starts the wait for an acknowledgement again.
  const timer = setInterval(
    () => connection.isClosed() || connection.publish(ackSubject, "+WPI"),
    BEAT_MILLISECONDS,
  );
  return () => {
    clearInterval(timer);
    asked.unsubscribe();
  };
}

port.onmessage = async ({ data: order }: MessageEvent<LeaseOrder>): Promise<void> => {
  try {
    letGo?.();
    letGo = undefined;
    if (order && "server" in order) connection = await connectTo(order.server, "tunebook lease");
    else if (order) letGo = hold(order);
    port.postMessage("");
  } catch (error) {
    port.postMessage((error as Error).message);
  }
};
