"""Trains tiny tokenizers of each supported kind, and records the ids that transformers gives.

python tests/files/make_tokenizers.py MINILM_FOLDER SMOLLM2_GGUF && deno fmt tests/files

Training breaks ties at random, so each run gives other, equally valid, fixtures.
"""

import argparse
import json
import random
from pathlib import Path

from tokenizers import (
    AddedToken,
    Regex,
    Tokenizer,
    decoders,
    models,
    normalizers,
    processors,
    trainers,
)
from tokenizers import pre_tokenizers as pre
from transformers import AutoTokenizer
from transformers.integrations.gguf.gguf_tokenizer_mapping import (
    GGUF_PRE_TOKENIZER_SPLITS,
)

FIXTURES = Path(__file__).parent / "fixtures"
END = "<|endoftext|>"
TEXTS = [
    "",
    " ",
    "The film was great, and the ending was the best.",
    "Café naïve Ångström, cafe\u0301 İstanbul straße",
    "ΟΔΟΣ οδος Привет",
    "你好，世界。日本語のテキスト 한국어 a𠮷b",
    "Good 👍🏽 👨‍👩‍👧 ❤️ 🇫🇷",
    "one\r\ntwo\r\n\r\nthree\n",
    "  runs   of    spaces\tand tabs  ",
    "It's what they'RE doing, isn't it? I'LL see",
    "In 2024,  1234567 and  ٣٤ or  ²½ cost $3.50",
    "\ufeffmark \ufeffthe \u0085the\u00a0 \u3000end\u2028\u200b",
    "t\x00h\x04e t\x13he \x7f\ufffd",
    "It was [MASK] . It was <mask> . [SEP]",
    "<s>the</s> the <|endoftext|>the<|im_start|> user<think>the",
    "a word, a swordfish, the pad <pad> __proto__ constructor $&",
    "the" * 40,
]
PIECES = [
    *" \n\r\t'.,1٣²ΣéİAß中𠮷👍\u0301\u0085\ufeff\u00a0\x04▁",
    " ",
    "  ",
    "the",
    "'s",
    "word",
    "<s>",
    "<mask>",
    END,
]


def cases(fuzz: int) -> list[dict]:
    draw = random.Random(0)
    long, short = TEXTS[2], "the best film"
    rows = [{"text": text} for text in TEXTS]
    rows += [{"text": "".join(draw.choices(PIECES, k=12))} for _ in range(fuzz)]
    rows += [{"text": long, "special": False}, {"text": long, "maxTokens": 5}]
    for text, pair in [
        (long, short),
        (short, long),
        (long, long),
        ("", short),
        (short, ""),
    ]:
        rows += [{"text": text, "pair": pair}]
        rows += [
            {"text": text, "pair": pair, "maxTokens": limit} for limit in (7, 8, 15)
        ]
    return [*rows, {"text": long, "pair": short, "special": False, "maxTokens": 7}]


def record(tokenizer, rows: list[dict]) -> dict:
    """Numbers are joined by spaces to keep the file short."""
    results = []
    for row in rows:
        limit = row.get("maxTokens")
        encoded = tokenizer(
            row["text"],
            row.get("pair"),
            add_special_tokens=row.get("special", True),
            truncation=limit is not None,
            max_length=limit,
            padding=False,
        )
        ids = encoded["input_ids"]
        second = sum(encoded.get("token_type_ids", []))
        results.append([" ".join(map(str, ids)), second, tokenizer.decode(ids)])
    roles = {
        "mask": ["mask"],
        "begin": ["cls", "bos"],
        "end": ["sep", "eos"],
        "pad": ["pad"],
    }
    found = {
        key: [getattr(tokenizer, f"{name}_token_id") for name in names]
        for key, names in roles.items()
    }
    special = {
        key: next((i for i in ids if i is not None), None) for key, ids in found.items()
    }
    return {"special": special, "results": results}


def corpus() -> list[str]:
    return [*TEXTS[2:12], *[TEXTS[2], TEXTS[8], TEXTS[10], TEXTS[11]] * 3]


def word_piece(lowercase: bool) -> Tokenizer:
    tokenizer = Tokenizer(models.WordPiece(unk_token="[UNK]"))
    tokenizer.normalizer = normalizers.BertNormalizer(lowercase=lowercase)
    tokenizer.pre_tokenizer = pre.BertPreTokenizer()
    tokenizer.decoder = decoders.WordPiece()
    markers = ["[PAD]", "[UNK]", "[CLS]", "[SEP]", "[MASK]"]
    tokenizer.train_from_iterator(
        corpus(), trainers.WordPieceTrainer(vocab_size=220, special_tokens=markers)
    )
    tokenizer.post_processor = processors.BertProcessing(("[SEP]", 3), ("[CLS]", 2))
    return tokenizer


def byte_level(markers: list, split: str | None = None) -> Tokenizer:
    tokenizer = Tokenizer(models.BPE(ignore_merges=split == "llama3"))
    tokenizer.pre_tokenizer = pre.ByteLevel(
        add_prefix_space=False, use_regex=split is None
    )
    if split:
        words = pre.Split(Regex(GGUF_PRE_TOKENIZER_SPLITS[split]), "isolated")
        tokenizer.pre_tokenizer = pre.Sequence([words, tokenizer.pre_tokenizer])
    if split == "qwen2":
        tokenizer.normalizer = normalizers.NFC()
    tokenizer.decoder = decoders.ByteLevel()
    tokenizer.post_processor = processors.ByteLevel()
    trainer = trainers.BpeTrainer(
        vocab_size=350,
        special_tokens=markers,
        initial_alphabet=pre.ByteLevel.alphabet(),
    )
    tokenizer.train_from_iterator(corpus(), trainer)
    return tokenizer


def sentence_piece() -> Tokenizer:
    """As Llama 2 was published: the spaces are marked by the normalizer."""
    trained = Tokenizer(models.BPE())
    trained.pre_tokenizer = pre.Split(Regex("▁+[^▁]*"), "isolated")
    markers = ["<unk>", "<s>", "</s>"]
    reserved = markers + [f"<0x{byte:02X}>" for byte in range(256)]
    trainer = trainers.BpeTrainer(
        vocab_size=370, special_tokens=reserved, limit_alphabet=40
    )
    trained.train_from_iterator(
        [f" {text}".replace(" ", "▁") for text in corpus()], trainer
    )
    model = json.loads(trained.to_str())["model"]
    merges = [tuple(merge) for merge in model["merges"]]
    tokenizer = Tokenizer(
        models.BPE(
            model["vocab"], merges, unk_token="<unk>", fuse_unk=True, byte_fallback=True
        )
    )
    tokenizer.add_special_tokens(markers)
    tokenizer.normalizer = normalizers.Sequence(
        [normalizers.Prepend("▁"), normalizers.Replace(" ", "▁")]
    )
    steps = [
        decoders.Replace("▁", " "),
        decoders.ByteFallback(),
        decoders.Fuse(),
        decoders.Strip(" ", 1, 0),
    ]
    tokenizer.decoder = decoders.Sequence(steps)
    tokenizer.post_processor = begin_each("<s>", 1)
    return tokenizer


def begin_each(token: str, index: int):
    return processors.TemplateProcessing(
        f"{token} $A", f"{token} $A {token}:1 $B:1", [(token, index)]
    )


def kinds():
    """Yields a name, a model type, a tokenizer, whether it is saved whole, and tokenizer_config.json."""
    generic = {"tokenizer_class": "PreTrainedTokenizerFast"}
    yield "bert", "bert", word_piece(True), True, {}
    yield "bert-cased-vocab", "bert", word_piece(False), False, {"do_lower_case": False}
    roberta = byte_level(
        [
            "<s>",
            "<pad>",
            "</s>",
            "<unk>",
            AddedToken("<mask>", lstrip=True, special=True),
        ]
    )
    roberta.post_processor = processors.RobertaProcessing(("</s>", 2), ("<s>", 0))
    yield "roberta", "roberta", roberta, True, {}
    yield "roberta-vocab", "roberta", roberta, False, {"add_prefix_space": True}
    gpt2 = byte_level([END])
    gpt2.add_tokens([AddedToken("word", single_word=True, rstrip=True)])
    yield "gpt2", "gpt2", gpt2, True, {}
    marker = {"__type": "AddedToken", "content": "</s>", "normalized": True}
    opt = {
        "add_bos_token": True,
        "bos_token": marker,
        "eos_token": marker,
        "unk_token": marker,
        "pad_token": "<pad>",
    }
    yield "opt-vocab", "opt", roberta, False, opt
    llama2 = sentence_piece()
    yield (
        "llama2",
        "llama",
        llama2,
        True,
        {"tokenizer_class": "LlamaTokenizer", "legacy": False},
    )
    yield (
        "llama2-generic",
        "llama",
        llama2,
        True,
        {**generic, "bos_token": "<s>", "truncation_side": "left"},
    )
    llama3 = byte_level(["<|begin_of_text|>", END], "llama3")
    llama3.post_processor = processors.Sequence(
        [processors.ByteLevel(), begin_each("<|begin_of_text|>", 0)]
    )
    yield (
        "llama3",
        "llama",
        llama3,
        True,
        {**generic, "bos_token": "<|begin_of_text|>", "eos_token": END},
    )
    smollm = byte_level([END, "<|im_start|>"])
    smollm.pre_tokenizer = pre.Sequence(
        [pre.Digits(individual_digits=True), smollm.pre_tokenizer]
    )
    yield (
        "smollm",
        "llama",
        smollm,
        True,
        {**generic, "bos_token": END, "eos_token": END},
    )
    qwen = byte_level([END], "qwen2")
    added = {"350": {"content": "<|im_start|>", "special": True}}
    yield (
        "qwen2-vocab",
        "qwen2",
        qwen,
        False,
        {"tokenizer_class": "Qwen2Tokenizer", "added_tokens_decoder": added},
    )
    qwen.add_special_tokens(["<|im_start|>"])
    yield "qwen2", "qwen2", qwen, True, {"tokenizer_class": "Qwen2Tokenizer"}
    qwen.add_tokens([AddedToken("<think>", normalized=False)])
    yield (
        "qwen3",
        "qwen3",
        qwen,
        True,
        {"tokenizer_class": "Qwen2Tokenizer", "unk_token": None},
    )


def write(path: Path, value) -> None:
    path.write_text(json.dumps(value, ensure_ascii=False), encoding="utf-8")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("minilm", type=Path)
    parser.add_argument("smollm2", type=Path)
    parser.add_argument(
        "--fuzz", type=int, default=12, help="how many random texts to add"
    )
    parser.add_argument("--out", type=Path, default=FIXTURES)
    options = parser.parse_args()
    rows, expected = cases(options.fuzz), {}
    for name, model_type, tokenizer, whole, settings in kinds():
        folder = options.out / "tokenizers" / name
        folder.mkdir(parents=True, exist_ok=True)
        write(folder / "config.json", {"model_type": model_type})
        if settings:
            write(folder / "tokenizer_config.json", settings)
        if whole:
            tokenizer.save(str(folder / "tokenizer.json"), pretty=False)
        else:
            tokenizer.model.save(str(folder))
        expected[name] = record(AutoTokenizer.from_pretrained(folder), rows)
    expected["minilm"] = record(AutoTokenizer.from_pretrained(options.minilm), rows)

    # SmolLM2 was trained with each digit split off first. transformers leaves that step out when it reads GGUF.
    smollm2 = AutoTokenizer.from_pretrained(
        options.smollm2.parent, gguf_file=options.smollm2.name
    )
    backend = smollm2.backend_tokenizer
    backend.pre_tokenizer = pre.Sequence(
        [pre.Digits(individual_digits=True), backend.pre_tokenizer]
    )
    expected["smollm2"] = record(smollm2, rows)
    write(options.out / "token-ids.json", {"cases": rows, "expected": expected})


if __name__ == "__main__":
    main()
