"""PyTorch's side of the speed benchmark: answers each line of standard input with the time of one step.

It does the same arithmetic as ours, in the same precision and with dropout off, and as the libraries recommend: batches padded to
their longest sentence, fused attention, fused AdamW and inference mode.
"""

import json
import sys
import time

import peft
import torch
import transformers
from safetensors.torch import load_file
from torch.nn import functional

CONFIG, WEIGHTS, TOKENIZER, MAX_TOKENS = sys.argv[1:]
DESCRIPTIONS = ["It was terrible.", "It was great."]
tokenizer = transformers.PreTrainedTokenizerFast(
    tokenizer_file=TOKENIZER, pad_token="[PAD]"
)


def tokenize(texts):
    return tokenizer(
        texts,
        padding="longest",
        truncation=True,
        max_length=int(MAX_TOKENS),
        return_tensors="pt",
    )


def load():
    config = transformers.BertConfig.from_json_file(CONFIG)
    config._attn_implementation = "sdpa"
    model = transformers.BertModel(config, add_pooling_layer=False)
    missing = model.load_state_dict(load_file(WEIGHTS), strict=False).missing_keys
    assert not missing, missing
    return model.float().eval()


def embed(model, tokens):
    mask = tokens["attention_mask"].unsqueeze(-1)
    return functional.normalize(
        (model(**tokens).last_hidden_state * mask).sum(1) / mask.sum(1)
    )


with torch.no_grad():
    classes = embed(load(), tokenize(DESCRIPTIONS))


def loss_of(model, tokens, labels):
    return functional.cross_entropy(20 * embed(model, tokens) @ classes.T, labels)


def forward():
    model = load()
    return torch.inference_mode()(lambda *batch: loss_of(model, *batch).item())


def backprop(model, rate, loss_of=loss_of):
    trained = [weight for weight in model.parameters() if weight.requires_grad]
    optimizer = torch.optim.AdamW(trained, lr=rate, weight_decay=0, fused=True)

    def step(*batch):
        loss = loss_of(model, *batch)
        loss.backward()
        optimizer.step()
        optimizer.zero_grad()
        return loss.item()

    return step


def lora():
    settings = peft.LoraConfig(r=8, lora_alpha=16, target_modules=["query", "value"])
    return backprop(peft.get_peft_model(load(), settings).eval(), 1e-3)


def mezo(epsilon=1e-3, rate=3e-5):
    """Algorithm 1 of "Fine-Tuning Language Models with Just Forward Passes", on the weights that ours trains."""
    model = load()
    trained = list(model.encoder.parameters())
    seeds = iter(range(10**9))

    def move(seed, distance):
        torch.manual_seed(seed)
        for weight in trained:
            weight.add_(torch.randn_like(weight), alpha=distance)

    @torch.inference_mode()
    def step(*batch):
        seed = next(seeds)
        move(seed, epsilon)
        plus = loss_of(model, *batch).item()
        move(seed, -2 * epsilon)
        minus = loss_of(model, *batch).item()
        move(seed, epsilon)
        move(seed, -rate * (plus - minus) / (2 * epsilon))
        return (plus + minus) / 2

    return step


def decoder_lora(path, precision):
    """The base model is held in `precision`, and peft keeps the adapters in float32."""
    model = transformers.AutoModelForCausalLM.from_pretrained(
        path, dtype=getattr(torch, precision), attn_implementation="sdpa"
    )
    settings = peft.LoraConfig(r=8, lora_alpha=16, target_modules=["q_proj", "v_proj"])
    return backprop(peft.get_peft_model(model, settings).eval(), 1e-3, language_loss)


def language_loss(model, ids, targets):
    logits = model(input_ids=ids, use_cache=False).logits
    return functional.cross_entropy(logits.flatten(0, 1).float(), targets.flatten())


def batch_of(examples, is_language):
    texts = [example["text"] for example in examples]
    if not is_language:
        return tokenize(texts), torch.tensor([example["label"] for example in examples])
    # These models' tokens are the letters' codes.
    ids = torch.tensor([[ord(letter) for letter in text] for text in texts])
    return ids[:, :-1].contiguous(), ids[:, 1:].contiguous()


MAKERS = {
    "forward": forward,
    "lora": lora,
    "full": lambda: backprop(load(), 5e-5),
    "mezo": mezo,
}
DESCRIPTION = (
    f"PyTorch {torch.__version__} on {torch.get_num_threads()} threads, "
    f"transformers {transformers.__version__}, peft {peft.__version__}"
)
current, step = None, None
for line in sys.stdin:
    request = json.loads(line)
    work, path = request["work"], request.get("path")
    if work != current:
        current, step = work, None
        step = (
            decoder_lora(path, work["precision"]) if path else MAKERS[work["method"]]()
        )
    batch = batch_of(request["examples"], path is not None)
    started = time.perf_counter()
    loss = step(*batch)
    seconds = time.perf_counter() - started
    print(
        json.dumps({"seconds": seconds, "loss": loss, "description": DESCRIPTION}),
        flush=True,
    )
