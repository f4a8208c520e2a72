"""Starts Deno's kernel so that Stop never kills it: launch_kernel.py DENO CONNECTION_FILE.

The kernel starts with SIGINT ignored, until Tunebook listens for it and ends its work cleanly. Code
that does not listen, such as an endless loop, is ended by force by three quick presses of Stop.
"""

import os
import signal
import subprocess
import sys
import time

# Force skips `finally` blocks, so a double click must not be enough.
STOPS_TO_FORCE = 3
WINDOW_SECONDS = 2


def end_running_cell(connection_file: str) -> None:
    # Imported late, because it would add to every kernel's start-up time.
    from jupyter_client import BlockingKernelClient

    client = BlockingKernelClient(connection_file=connection_file)
    client.load_connection_file()
    client.control_channel.send(client.session.msg("interrupt_request", {}))
    client.control_channel.socket.poll(1000)
    client.control_channel.stop()


def main(deno: str, connection_file: str) -> int:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The kernel inherits this.
    kernel = subprocess.Popen(
        [deno, "jupyter", "--quiet", "--kernel", "--conn", connection_file]
    )
    stops: list[float] = []

    def on_stop(*_: object) -> None:
        now = time.monotonic()
        stops[:] = [stop for stop in stops if now - stop < WINDOW_SECONDS] + [now]
        if len(stops) >= STOPS_TO_FORCE:
            stops.clear()
            end_running_cell(connection_file)

    signal.signal(signal.SIGINT, on_stop)
    signal.signal(signal.SIGTERM, lambda *_: kernel.terminate())
    parent = os.getppid()
    while os.getppid() == parent:
        try:
            return kernel.wait(timeout=1)
        except subprocess.TimeoutExpired:
            pass
    kernel.kill()  # Jupyter has gone, and nothing else would end the kernel.
    return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
