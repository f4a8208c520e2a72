"""Writes fixtures/companions.json with `transformers`: pip install pillow && python tests/models/make_companions.py"""

import json
from pathlib import Path

import numpy as np
import torch
import transformers as hf
from PIL import Image

COLOURS = {"image_mean": [0.485, 0.456, 0.406], "image_std": [0.229, 0.224, 0.225]}
IMAGES = [
    (hf.ViTImageProcessorPil, {"size": 4}, (9, 13, 3)),
    (hf.ViTImageProcessorPil, {"size": 4, **COLOURS}, (3, 2)),
    (hf.DeiTImageProcessorPil, {"size": 7, "crop_size": 4, **COLOURS}, (10, 12, 3)),
]
SAMPLING = [
    {"top_k": 5, "repetition_penalty": 1.5},
    {"top_k": 8, "top_p": 0.7},
    {"top_k": 0, "min_p": 0.2},
]


def images():
    for kind, settings, shape in IMAGES:
        pixels = np.random.default_rng(0).integers(30, 226, shape, dtype=np.uint8)
        picture = Image.fromarray(pixels).convert("RGB")
        prepared = kind(**settings)(picture, return_tensors="np")["pixel_values"]
        planes = np.atleast_3d(pixels).transpose(2, 0, 1)
        yield {
            "preprocessor": {**settings, "image_processor_type": kind.__name__},
            "shape": planes.shape,
            "pixels": planes.tobytes().hex(),
            "prepared": [round(value, 4) for value in prepared.flatten().tolist()],
        }


def samples():
    torch.manual_seed(0)
    logits, ids = torch.randn(1, 12).round(decimals=2), torch.tensor([[0, 3, 3, 7]])
    for settings in SAMPLING:
        steps = [
            hf.RepetitionPenaltyLogitsProcessor(
                settings.get("repetition_penalty", 1.0)
            ),
            hf.TemperatureLogitsWarper(0.7),
            hf.TopKLogitsWarper(settings["top_k"] or 12),
            hf.TopPLogitsWarper(settings.get("top_p", 1.0)),
            hf.MinPLogitsWarper(settings.get("min_p", 0.0)),
        ]
        chances = hf.LogitsProcessorList(steps)(ids, logits.clone()).softmax(1)
        yield {
            "generation": {**settings, "do_sample": True, "temperature": 0.7},
            "ids": ids[0].tolist(),
            "logits": [round(value, 2) for value in logits[0].tolist()],
            "chances": [round(value, 6) for value in chances[0].tolist()],
        }


if __name__ == "__main__":
    path = Path(__file__).parent / "fixtures" / "companions.json"
    path.write_text(json.dumps({"images": list(images()), "samples": list(samples())}))
