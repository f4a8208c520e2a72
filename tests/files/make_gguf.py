"""Writes tiny GGUF models with the gguf package, and records what transformers reads from them.

python tests/files/make_gguf.py SMOLLM2_GGUF && deno fmt tests/files

Run make_tokenizers.py first: its vocabularies and cases are used here.
"""

import hashlib
import itertools
import json
import sys
from pathlib import Path

import gguf
import numpy as np
import torch
from make_tokenizers import FIXTURES, record, write
from tokenizers import normalizers
from transformers import AutoConfig, AutoModelForCausalLM, AutoTokenizer, LlamaConfig
from transformers.modeling_rope_utils import ROPE_INIT_FUNCTIONS

Type = gguf.GGMLQuantizationType
WIDTH, HEADS, QWEN3_HEAD, THETA = 32, 4, 16, 500_000.0
LLAMA3 = {
    "rope_type": "llama3",
    "factor": 32.0,
    "low_freq_factor": 1.0,
    "high_freq_factor": 4.0,
}
SETTINGS = [
    "model_type",
    "vocab_size",
    "hidden_size",
    "intermediate_size",
    "num_hidden_layers",
    "num_attention_heads",
    "num_key_value_heads",
    "max_position_embeddings",
    "rms_norm_eps",
    "tie_word_embeddings",
]


def add_tokenizer(writer: gguf.GGUFWriter, kind: str) -> int:
    file = json.loads(
        (FIXTURES / "tokenizers" / kind / "tokenizer.json").read_text(encoding="utf-8")
    )
    added = {token["content"]: token for token in file["added_tokens"]}
    ids = file["model"]["vocab"] | {
        content: token["id"] for content, token in added.items()
    }
    tokens = sorted(ids, key=ids.get)
    writer.add_token_list(tokens)
    writer.add_token_types(
        [(3 if added[t]["special"] else 4) if t in added else 1 for t in tokens]
    )
    if kind == "llama2":
        writer.add_tokenizer_model("llama")
        writer.add_token_scores(
            [-1e9 if set(t) == {"▁"} else -float(i) for i, t in enumerate(tokens)]
        )
        writer.add_unk_token_id(0)
        writer.add_bos_token_id(1)
        writer.add_eos_token_id(2)
    else:
        writer.add_tokenizer_model("gpt2")
        writer.add_tokenizer_pre("llama-bpe" if kind == "llama3" else "qwen2")
        writer.add_token_merges([" ".join(merge) for merge in file["model"]["merges"]])
        writer.add_bos_token_id(0)
        writer.add_eos_token_id(ids["<|endoftext|>"])
        writer.add_add_bos_token(kind == "llama3")
    return len(tokens)


def rope_divisors(head: int) -> np.ndarray:
    rope = {**LLAMA3, "rope_theta": THETA, "original_max_position_embeddings": 8192}
    config = LlamaConfig(
        head_dim=head, max_position_embeddings=131072, rope_parameters=rope
    )
    scaled, _ = ROPE_INIT_FUNCTIONS["llama3"](config)
    return (THETA ** -(np.arange(0, head, 2) / head) / scaled.numpy()).astype(
        np.float32
    )


def write_model(path: Path, kind: str) -> None:
    architecture = "llama" if kind.startswith("llama") else kind
    head = QWEN3_HEAD if kind == "qwen3" else WIDTH // HEADS
    writer = gguf.GGUFWriter(path, architecture)
    writer.add_name(kind)
    writer.add_block_count(1)
    writer.add_context_length(128)
    writer.add_embedding_length(WIDTH)
    writer.add_feed_forward_length(64)
    writer.add_head_count(HEADS)
    writer.add_head_count_kv(2)
    writer.add_layer_norm_rms_eps(1e-6)
    writer.add_rope_freq_base(THETA)
    vocabulary = add_tokenizer(writer, kind)
    rows = {
        "attn_q": HEADS * head,
        "attn_k": 2 * head,
        "attn_v": 2 * head,
        "ffn_gate": 64,
        "ffn_up": 64,
    }
    shapes = {f"blk.0.{name}.weight": (count, WIDTH) for name, count in rows.items()}
    shapes |= {
        "blk.0.attn_output.weight": (WIDTH, HEADS * head),
        "blk.0.ffn_down.weight": (WIDTH, 64),
    }
    shapes |= {
        f"{name}.weight": (WIDTH,)
        for name in ("blk.0.attn_norm", "blk.0.ffn_norm", "output_norm")
    }
    shapes["token_embd.weight"] = (vocabulary, WIDTH)
    if kind == "llama2":
        shapes["output.weight"] = (vocabulary, WIDTH)
    if kind == "llama3":
        writer.add_tensor("rope_freqs.weight", rope_divisors(head))
    if kind == "qwen2":
        shapes |= {f"blk.0.attn_{part}.bias": (rows[f"attn_{part}"],) for part in "qkv"}
    if kind == "qwen3":
        writer.add_key_length(head)
        writer.add_value_length(head)
        shapes |= {f"blk.0.attn_{part}_norm.weight": (head,) for part in "qk"}
    draw = np.random.default_rng(0)
    types = itertools.cycle(
        [
            Type.Q4_1,
            Type.Q8_0,
            Type.F16,
            Type.BF16,
            Type.Q4_0,
            Type.F32,
            Type.Q8_0,
            Type.Q4_0,
        ]
    )
    for name, shape in shapes.items():
        stored = next(types) if len(shape) == 2 else Type.F32
        writer.add_tensor(
            name,
            gguf.quantize(draw.normal(size=shape).astype(np.float32), stored),
            raw_dtype=stored,
        )
    writer.write_header_to_file()
    writer.write_kv_data_to_file()
    writer.write_tensors_to_file()
    writer.close()


def describe(path: Path, keep=lambda name: True) -> dict:
    settings = AutoConfig.from_pretrained(path.parent, gguf_file=path.name)
    if settings.model_type == "qwen3":
        settings.head_dim = (
            QWEN3_HEAD  # transformers ignores the file's key_length and assumes 128
        )
    model = AutoModelForCausalLM.from_pretrained(
        path.parent, gguf_file=path.name, config=settings, dtype=torch.float32
    )
    config = {key: getattr(model.config, key) for key in SETTINGS}
    config["rope_theta"] = model.config.rope_parameters["rope_theta"]
    config["head_dim"] = model.model.layers[0].self_attn.head_dim
    tensors = {
        name: [
            list(weight.shape),
            hashlib.sha256(weight.detach().numpy().tobytes()).hexdigest()[:16],
        ]
        for name, weight in model.named_parameters()
    }
    return {
        "config": config,
        "count": len(tensors),
        "tensors": {k: v for k, v in tensors.items() if keep(k)},
    }


def main() -> None:
    rows = json.loads((FIXTURES / "token-ids.json").read_text(encoding="utf-8"))[
        "cases"
    ]
    folder, expected = FIXTURES / "gguf", {}
    folder.mkdir(exist_ok=True)
    for kind in ("llama2", "llama3", "qwen2", "qwen3"):
        path = folder / f"{kind}.gguf"
        write_model(path, kind)
        tokenizer = AutoTokenizer.from_pretrained(folder, gguf_file=path.name)
        if kind.startswith("qwen"):
            # Qwen's own tokenizer composes accents first. transformers omits that for GGUF.
            tokenizer.backend_tokenizer.normalizer = normalizers.NFC()
        expected[kind] = describe(path) | {"tokenizer": record(tokenizer, rows)}
    expected["smollm2"] = describe(
        Path(sys.argv[1]), lambda name: "layers" not in name or ".29." in name
    )
    write(FIXTURES / "gguf.json", expected)


if __name__ == "__main__":
    main()
