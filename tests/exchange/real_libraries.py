"""Does the jobs listed in a JSON file with the real `peft` and `transformers`, and prints their logits as JSON."""

import json
import sys
from pathlib import Path

import peft
import torch
import transformers
from safetensors import safe_open


def load(job, folder):
    kind = getattr(transformers, job["modelClass"])
    return kind.from_pretrained(
        folder,
        output_loading_info=True,
        attn_implementation="eager",  # the default leaves Gemma's soft cap out
        **job.get("loading", {}),
    )


@torch.no_grad()
def logits(model, job, folder):
    output = model.eval()(input_ids=torch.tensor([job["ids"]]))
    if "logits" in output:
        return output.logits.flatten().tolist()
    # The recipe of docs/exchange.md.
    with safe_open(f"{folder}/head.safetensors", "pt") as head:
        mean, weight = (
            output.last_hidden_state.mean(1),
            head.get_tensor("classifier.weight"),
        )
        if head.metadata()["head"] == "descriptions":
            return (
                (20 * torch.nn.functional.normalize(mean) @ weight.T).flatten().tolist()
            )
        return (mean @ weight.T + head.get_tensor("classifier.bias")).flatten().tolist()


def read_adapter(job):
    base, _ = load(job, job["base"])
    return logits(
        peft.PeftModel.from_pretrained(base, job["folder"]), job, job["folder"]
    )


def read_merged(job):
    model, report = load({"modelClass": job["modelClass"]}, job["folder"])
    faults = [
        key
        for kind in ("missing_keys", "unexpected_keys")
        for key in report[kind]
        if "pooler" not in key
    ]
    assert not faults, faults
    assert model.config.architectures == [job["modelClass"]]
    assert (
        transformers.AutoTokenizer.from_pretrained(job["folder"]).convert_ids_to_tokens(
            6
        )
        == "film"
    )
    return logits(model, job, job["folder"])


def write_adapter(job):
    torch.manual_seed(0)
    model = peft.get_peft_model(
        load(job, job["base"])[0], peft.LoraConfig(**job["config"])
    )
    for parameter in model.parameters():
        if parameter.requires_grad:
            parameter.data.normal_(0, 0.3)
    model.save_pretrained(job["folder"])
    return logits(model, job, job["folder"])


if __name__ == "__main__":
    actions = {
        "readAdapter": read_adapter,
        "readMerged": read_merged,
        "writeAdapter": write_adapter,
    }
    jobs = json.loads(Path(sys.argv[1]).read_text())
    print(json.dumps({job["folder"]: actions[job["action"]](job) for job in jobs}))
