import { assertEquals } from "@std/assert";
import { Link, QUEUE, STORE } from "../../lib/cluster/sweep/link.ts";
import { NatsServer, NO_NATS } from "../support/nats.ts";

Deno.test("an account that requires a size for each stream gets streams within its limits", {
  ignore: NO_NATS,
}, async () => {
  const accounts = {
    "max_file: 16777216": [2 ** 20, 2 ** 23],
    "max_file: 16777216, disk_max_stream_bytes: 2097152": [2 ** 20, 2 ** 21],
  };
  for (const [limits, sizes] of Object.entries(accounts)) {
    await using nats = await NatsServer.start({
      config:
        `accounts { A { jetstream { max_bytes_required: true, ${limits} }, users: [{ user: me, password: x }] } }`,
    });
    await using link = await Link.open({ url: nats.url, user: "me", password: "x" }, "test");
    const streams = await Promise.all([QUEUE, STORE].map((name) => link.manager.streams.info(name)));
    assertEquals(streams.map(({ config }) => config.max_bytes), sizes);
  }
});
