"""Writes the files in fixtures/torch with `torch.save`: python tests/files/make_pickles.py"""

import collections
from pathlib import Path

import torch
from safetensors.torch import save_file

FOLDER = Path(__file__).parent / "fixtures" / "torch"


def state():
    torch.manual_seed(0)
    tensors = torch.nn.Linear(
        3, 2
    ).state_dict()  # an ordered dictionary with an attribute
    table = torch.randn(4, 6)
    tensors.update(
        table=table,
        tied=table,
        rows=table[1:3],
        transposed=table.T,
        strided=torch.randn(3, 4, 5).half().permute(2, 0, 1)[::2],
        half=table.half(),
        bfloat=table.bfloat16(),
        double=table.double(),
        scalar=torch.tensor(-1e4),
        empty=torch.zeros(0, 2),
        parameter=torch.nn.Parameter(torch.randn(2)),
        ids=torch.arange(5).expand(3, -1),
        mask=torch.ones(2, 2, dtype=torch.bool),
    )
    return tensors


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    torch.save(state(), FOLDER / "zipped.bin")
    torch.save(state(), FOLDER / "protocol4.bin", pickle_protocol=4)
    torch.save(state(), FOLDER / "older.bin", _use_new_zipfile_serialization=False)
    floats = {
        name: value.detach().float().contiguous().clone()
        for name, value in state().items()
        if value.is_floating_point()
    }
    save_file(floats, FOLDER / "expected.safetensors")
    torch.save(
        {"w": torch.ones(1), "counts": collections.Counter("ab")},
        FOLDER / "counter.bin",
    )
    torch.save(torch.nn.Linear(1, 1), FOLDER / "module.bin")
    torch.save({"model": state(), "epoch": 3}, FOLDER / "nested.bin")
    torch.save({"w": torch.ones(1).expand(40_000, 40_000)}, FOLDER / "vast.bin")
