/** Defines `connect(id, follow)`, which makes a control live. `follow` is absent in Deno's own kernel. */
export const CONTROL = `
const connect = async (id, follow) => {
  const root = document.querySelector('[data-tunebook-control="' + id + '"]:not([data-claimed])');
  if (!root) return;
  root.dataset.claimed = "";
  const field = root.querySelector("input, select, button");
  const [readout, hint] = [root.querySelector("output"), root.querySelector("small")];
  const link = await linkTo(root.dataset.kernel);
  if (!link) return;
  // Otherwise JupyterLab takes Enter and the arrow keys as commands for the notebook. Ctrl+S must stay one.
  const claimKeys = ({ target, ctrlKey, metaKey }) => {
    if (!root.isConnected) return removeEventListener("keydown", claimKeys, true);
    if (target === field) field.toggleAttribute("data-lm-suppress-shortcuts", !ctrlKey && !metaKey);
  };
  addEventListener("keydown", claimKeys, true);
  const following = follow?.(root.dataset.kernel);
  let follows = false;
  const send = async (message) => {
    let reply = await link.send({ id, page: shared.id, follows, ...message });
    if (reply.ename === "Reloaded" && (follows = await following)) {
      reply = await link.send({ id, page: shared.id, follows, ...message });
    }
    if (reply.status === "ok") return true;
    if (reply.ename === "TunebookError") {
      field.setCustomValidity(reply.evalue);
      field.reportValidity();
    } else {
      field.disabled = true;
      hint.style.display = "";
      if (reply.ename) hint.textContent = reasonIn(reply);
    }
  };

  // One request at a time, and only the newest value waits, so a drag cannot flood a busy kernel.
  let queue = [], sending = false, redrawTimer, held = false;
  const post = async (message) => {
    queue = [...queue.filter((old) => field.type === "button" && !old.redraw), message];
    if (sending) return;
    sending = true;
    while (queue.length > 0) {
      const next = queue.shift();
      if (next.redraw && document.activeElement === field) shared.focused = { name: root.dataset.name, at: Date.now() };
      if (await send(next)) continue;
      queue = [];
      clearTimeout(redrawTimer);
      redrawTimer = undefined;
    }
    sending = false;
  };
  // Redrawing saves the new value in the notebook but replaces the field, so it waits until the hand is off.
  const redrawSoon = (wait) => {
    clearTimeout(redrawTimer);
    redrawTimer = setTimeout(() => (held || sending ? redrawSoon(wait) : post({ redraw: true })), wait);
  };
  const readouts = JSON.parse(field.dataset.readouts ?? "null");
  const event = { range: "input", button: "click" }[field.type] ?? "change";
  field.addEventListener(event, () => {
    if (readout) readout.textContent = readouts?.[field.value] ?? field.value;
    field.setCustomValidity("");
    post({ text: field.type === "checkbox" ? String(field.checked) : field.value });
    redrawSoon(held && field.type === "range" ? 30 : 700);
  });
  if (field.type === "number") {
    field.addEventListener("input", () => clearTimeout(redrawTimer));
    field.addEventListener("keydown", ({ key }) => key === "Enter" && field.dispatchEvent(new Event("change")));
  }
  field.addEventListener("pointerdown", () => (held = true));
  for (const end of ["pointerup", "pointercancel", "change", "blur"]) {
    field.addEventListener(end, () => (held = false));
  }

  field.disabled = false;
  hint.style.display = "none";
  const { name, at } = shared.focused ?? {};
  const takesFocus = name === root.dataset.name && Date.now() - at < 3000;
  if (takesFocus && !document.activeElement?.matches("input, select, [contenteditable]")) {
    field.focus({ preventScroll: true });
  }
  root.restarted = () => send({});
  send({});
};`;
