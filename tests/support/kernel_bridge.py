"""Relays JSON lines to a Deno kernel and its messages back: kernel_bridge.py FOLDER."""

import asyncio
import json
import sys
from collections.abc import Awaitable, Callable

from jupyter_client.manager import start_new_async_kernel


def emit(message: dict) -> None:
    print(json.dumps(message, default=str), flush=True)


async def relay(receive: Callable[[], Awaitable[dict]]) -> None:
    while True:
        message = await receive()
        parent = message["parent_header"].get("msg_id")
        emit(
            {
                "type": message["msg_type"],
                "parent": parent,
                "content": message["content"],
            }
        )


async def watch(manager: object) -> None:
    while await manager.is_alive():
        await asyncio.sleep(0.2)
    emit({"type": "died", "content": {}})


async def main(folder: str) -> None:
    manager, client = await start_new_async_kernel(
        kernel_name="deno", cwd=folder, stdout=sys.stderr
    )
    jobs = [relay(client.get_iopub_msg), relay(client.get_shell_msg), watch(manager)]
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        while line := await asyncio.to_thread(sys.stdin.readline):
            order = json.loads(line)
            if "code" in order:
                content = {
                    "code": order["code"],
                    "silent": order["silent"],
                    "allow_stdin": False,
                }
                request = client.session.msg("execute_request", content)
                request["header"]["msg_id"] = order["id"]
                client.shell_channel.send(request)
            else:
                await manager.interrupt_kernel()
    finally:
        for task in tasks:
            task.cancel()
        client.stop_channels()
        await manager.shutdown_kernel(now=True)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1]))
