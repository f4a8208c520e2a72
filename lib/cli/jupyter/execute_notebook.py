"""Executes a notebook: execute_notebook.py SOURCE PROJECT_ROOT [TARGET].

TARGET is written only if every cell succeeds. Otherwise the reason is printed and the status is 1.
"""

import json
import os
import re
import sys
from pathlib import Path
from queue import Empty
from subprocess import PIPE

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import (
    CellExecutionComplete,
    CellExecutionError,
    DeadKernelError,
)

REACTIVE_FAILURE = "application/vnd.tunebook.failure+json"
QUIET_SECONDS = 0.05
MOST_LATE_MESSAGES = 1000


class RunFailed(Exception):
    """The notebook cannot be read, or one of its cells failed."""


def execute(notebook: nbformat.NotebookNode, folder: Path) -> None:
    client = NotebookClient(
        notebook,
        kernel_name="deno",
        timeout=None,
        record_timing=False,
        store_widget_state=False,
        shutdown_kernel="immediate",
        resources={"metadata": {"path": str(folder)}},
    )
    running = 0

    def note_cell(cell: nbformat.NotebookNode, cell_index: int) -> None:
        nonlocal running
        running = cell_index + 1

    async def collect_late_output(
        cell: nbformat.NotebookNode, cell_index: int, **_: object
    ) -> None:
        # Deno's kernel can report "idle" before a cell's last outputs, and nbclient stops reading there.
        for _ in range(MOST_LATE_MESSAGES):
            try:
                message = await client.kc.iopub_channel.get_msg(timeout=QUIET_SECONDS)
                client.process_message(message, cell, cell_index)
            except (Empty, CellExecutionComplete):
                return

    client.on_cell_start = note_cell
    client.on_cell_executed = collect_late_output
    try:
        # The kernel ends when this pipe closes, so it cannot outlive this process.
        client.execute(stdin=PIPE)
    except CellExecutionError as error:
        raise RunFailed(f"cell {running}: {error.ename}: {error.evalue}") from error
    except DeadKernelError as error:
        raise RunFailed(f"cell {running}: the kernel died") from error


def check_reactive_cells(notebook: nbformat.NotebookNode) -> None:
    for number, cell in enumerate(notebook.cells, start=1):
        if "raises-exception" in cell.metadata.get("tags", []):
            continue
        for output in cell.get("outputs", []):
            if REACTIVE_FAILURE in output.get("data", {}):
                raise RunFailed(f"cell {number}: {output.data['text/plain']}")


def tidy(cell: nbformat.NotebookNode, root: Path) -> None:
    """Drops timings, joins streams that arrived in pieces, and takes out this machine's paths."""
    cell.metadata.pop("execution", None)
    outputs = []
    for output in cell.outputs:
        if (
            output.output_type == "stream"
            and outputs
            and outputs[-1].get("name") == output.name
        ):
            outputs[-1].text += output.text
        else:
            outputs.append(output)
    text = json.dumps(outputs)
    for folder, short in ((root, "."), (Path.home(), "~")):
        if folder.parent != folder:
            text = text.replace(json.dumps(f"{folder.as_uri()}/")[1:-1], f"{short}/")
            path = re.escape(json.dumps(str(folder))[1:-1])
            # Not in the middle of a longer path, nor of base64 data.
            text = re.sub(rf"(?:(?<=\\n)|(?<![\w+/.-])){path}(?![\w+-])", short, text)
    cell.outputs = nbformat.from_dict(json.loads(text))


def main(source: Path, root: Path, target: Path | None = None) -> None:
    try:
        notebook = nbformat.read(source, as_version=4)
    except (ValueError, AttributeError, nbformat.ValidationError) as error:
        raise RunFailed("it is not a Jupyter notebook") from error
    execute(notebook, source.parent)
    check_reactive_cells(notebook)
    if target is None:
        return
    for cell in notebook.cells:
        if cell.cell_type == "code":
            tidy(cell, root)
    notebook.metadata.kernelspec = {
        "display_name": "Deno",
        "language": "typescript",
        "name": "deno",
    }
    partial = target.with_name(f".{target.name}.{os.getpid()}")
    try:
        nbformat.write(notebook, partial)
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


if __name__ == "__main__":
    try:
        main(*map(Path, sys.argv[1:]))
    except (RunFailed, OSError) as failure:
        print(failure)
        sys.exit(1)
