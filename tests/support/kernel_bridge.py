"""Relays JSON lines to a kernel and its messages back: kernel_bridge.py FOLDER KERNEL_NAME."""

import asyncio
import json
import sys
from collections.abc import Awaitable, Callable

from jupyter_client.manager import AsyncKernelManager, start_new_async_kernel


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


async def watch(manager: AsyncKernelManager, managing: asyncio.Lock) -> None:
    alive = True
    while alive:
        await asyncio.sleep(0.2)
        async with managing:
            alive = await manager.is_alive()
    emit({"type": "died", "content": {}})


def describe(manager: AsyncKernelManager) -> None:
    content = {"pid": manager.provisioner.pid, "file": manager.connection_file}
    emit({"type": "started", "content": content})


async def main(folder: str, kernel_name: str) -> None:
    manager, client = await start_new_async_kernel(
        kernel_name=kernel_name, cwd=folder, stdout=sys.stderr, startup_timeout=120
    )
    describe(manager)
    managing = asyncio.Lock()
    channels = [client.get_iopub_msg, client.get_shell_msg, client.get_stdin_msg]
    jobs = [*map(relay, channels), watch(manager, managing)]
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        while line := await asyncio.to_thread(sys.stdin.readline):
            order = json.loads(line)
            if "type" in order:
                request = client.session.msg(
                    order["type"], order["content"], metadata=order.get("metadata")
                )
                request["header"]["msg_id"] = order["id"]
                getattr(client, f"{order['channel']}_channel").send(request)
            elif order["action"] == "interrupt":
                await manager.interrupt_kernel()
            else:
                async with managing:
                    await manager.restart_kernel()
                describe(manager)
    finally:
        for task in tasks:
            task.cancel()
        client.stop_channels()
        await manager.shutdown_kernel(now=True)


if __name__ == "__main__":
    asyncio.run(main(*sys.argv[1:]))
