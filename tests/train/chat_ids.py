"""Prints the ids, assistant mask and prompt that transformers gives each conversation on standard input."""

import json
import sys

from transformers import AutoTokenizer

tokenizer = AutoTokenizer.from_pretrained(sys.argv[1])
results = []
for case in json.load(sys.stdin):
    options = {"chat_template": case["template"], "return_dict": True}
    whole = tokenizer.apply_chat_template(
        case["messages"], return_assistant_tokens_mask=True, **options
    )
    prompt = tokenizer.apply_chat_template(
        case["messages"][:-1], add_generation_prompt=True, **options
    )
    results.append(
        {
            "ids": whole["input_ids"],
            "mask": whole["assistant_masks"],
            "prompt": prompt["input_ids"],
        }
    )
print(json.dumps(results))
