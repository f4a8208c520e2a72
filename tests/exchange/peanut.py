"""Does the jobs listed in a JSON file with the real PEANuT of `peft`, and prints their results as JSON."""

import json
import sys
from pathlib import Path

import peft
import torch
from real_libraries import load, logits, read_adapter
from transformers.activations import ACT2FN


class Sine(torch.nn.Module):
    def forward(self, x):
        return torch.sin(2 * torch.pi * x)


# The one activation of the paper that `transformers` lacks.
ACT2FN["sine"] = Sine


def differentiate(job):
    """One layer's output, and the gradients of its inner product with a cotangent."""
    weight = torch.tensor(job["weight"])
    base = torch.nn.Sequential(torch.nn.Linear(*weight.T.shape, bias=False))
    base[0].weight.data = weight
    config = peft.PeanutConfig(target_modules=["0"], **job["config"])
    model = peft.get_peft_model(base, config)
    trained = {
        name.removeprefix("base_model.model.0.").replace(".default", ""): parameter
        for name, parameter in model.named_parameters()
        if parameter.requires_grad
    }
    for name, parameter in trained.items():
        parameter.data.copy_(torch.tensor(job["tensors"][name]))
    x = torch.tensor(job["x"], requires_grad=True)
    output = model(x)
    output.backward(torch.tensor(job["cotangent"]))
    results = {name: p.grad for name, p in trained.items()}
    results.update(output=output, x=x.grad)
    return {name: values.flatten().tolist() for name, values in results.items()}


def write_adapter(job):
    torch.manual_seed(0)
    config = peft.PeanutConfig(init_weights=False, **job["config"])
    model = peft.get_peft_model(load(job, job["base"])[0], config)
    model.save_pretrained(job["folder"])
    return {"logits": logits(model, job, job["folder"])}


if __name__ == "__main__":
    actions = {
        "differentiate": differentiate,
        "readAdapter": lambda job: {"logits": read_adapter(job)},
        "writeAdapter": write_adapter,
    }
    jobs = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps({job["name"]: actions[job["action"]](job) for job in jobs}))
