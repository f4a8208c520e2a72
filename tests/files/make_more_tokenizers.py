"""Adds the tokenizers of DeBERTa, XLM-RoBERTa, Gemma, GPT-NeoX and DistilBERT to those of make_tokenizers.py.

pip install sentencepiece protobuf && python tests/files/make_more_tokenizers.py && deno fmt tests/files
"""

import contextlib
import json
import shutil
import tempfile
from pathlib import Path

import sentencepiece
import transformers as hf
from make_tokenizers import FIXTURES, TEXTS, record, write

ROOT = FIXTURES.resolve() / "tokenizers"
# A small table of characters, with what the usual one has: controls that vanish, spaces, and several for one.
RULES = {
    "\x04": "",
    "\x7f": "",
    "e\u0301": "é",
    "²": "2",
    "½": "1⁄2",
    "，": ",",
    "İ": "I",
    "𠮷": "吉",
}
RULES |= dict.fromkeys("\t\n\r\u00a0\u3000\ufeff\u200b▁", " ")


def train(folder: Path, file: str, **settings) -> None:
    def codes(text):
        return " ".join(f"{ord(letter):X}" for letter in text)

    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        rules = Path("rules.tsv")  # the model records this path
        rules.write_text("".join(f"{codes(a)}\t{codes(b)}\n" for a, b in RULES.items()))
        with open(folder / file, "wb") as out:
            sentencepiece.SentencePieceTrainer.train(
                sentence_iterator=iter(
                    [text for text in TEXTS if "你" not in text] * 3
                ),
                model_writer=out,
                vocab_size=400,
                hard_vocab_limit=False,
                normalization_rule_tsv=str(rules),
                minloglevel=2,
                **settings,
            )


def start(name: str, model_type: str, settings=None, like=None) -> Path:
    folder = ROOT / name
    shutil.rmtree(folder, ignore_errors=True)
    if like:
        shutil.copytree(ROOT / like, folder)
    folder.mkdir(exist_ok=True)
    write(folder / "config.json", {"model_type": model_type})
    if settings:
        write(folder / "tokenizer_config.json", settings)
    return folder


def folders():
    spm = start(
        "deberta-spm", "deberta-v2", {"do_lower_case": False, "vocab_type": "spm"}
    )
    markers = {
        "pad_piece": "[PAD]",
        "bos_piece": "[CLS]",
        "eos_piece": "[SEP]",
        "unk_piece": "[UNK]",
    }
    train(spm, "spm.model", pad_id=0, bos_id=1, eos_id=2, unk_id=3, **markers)
    yield spm
    saved = start("deberta", "deberta-v2")
    hf.AutoTokenizer.from_pretrained(spm, do_lower_case=True).save_pretrained(saved)
    yield saved

    xlm = start("xlm-roberta", "xlm-roberta")
    train(xlm, "sentencepiece.bpe.model")
    hf.AutoTokenizer.from_pretrained(xlm).save_pretrained(xlm)
    for file in (
        "sentencepiece.bpe.model",
        "tokenizer_config.json",
    ):  # the original has no settings
        (xlm / file).unlink()
    yield xlm

    model = json.loads((ROOT / "llama2" / "tokenizer.json").read_bytes())["model"]
    gemma = start("gemma", "gemma2")
    merges = [tuple(merge) for merge in model["merges"]]
    hf.GemmaTokenizer(
        vocab=model["vocab"], merges=merges, add_bos_token=True
    ).save_pretrained(gemma)
    yield gemma

    model = json.loads((ROOT / "gpt2" / "tokenizer.json").read_bytes())["model"]
    neox = start("gpt-neox", "gpt_neox")
    tokenizer = hf.GPTNeoXTokenizer(
        vocab=model["vocab"], merges=[tuple(merge) for merge in model["merges"]]
    )
    tokenizer.add_tokens(["    ", "  "])
    tokenizer.save_pretrained(neox)
    yield neox
    yield start("distilbert", "distilbert", {"do_lower_case": True}, like="bert")


if __name__ == "__main__":
    path = FIXTURES / "token-ids.json"
    recorded = json.loads(path.read_bytes())
    for folder in folders():
        tokenizer = hf.AutoTokenizer.from_pretrained(folder)
        if (
            folder.name == "distilbert"
        ):  # its model has no segments, so its class leaves them out
            tokenizer.model_input_names = [
                *tokenizer.model_input_names,
                "token_type_ids",
            ]
        recorded["expected"][folder.name] = record(tokenizer, recorded["cases"])
        for file in folder.glob("*.json"):
            write(file, json.loads(file.read_bytes()))
    write(path, recorded)
