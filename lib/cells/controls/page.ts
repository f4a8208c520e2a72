/**
 * The script that makes a control live. Deno's kernel takes no comm messages, so the page sends it a silent
 * execute request through Jupyter's own server and login. That needs no port and works on a remote server.
 *
 * It is text because it runs in the browser, and a notebook can be opened without Tunebook.
 */
export const PAGE_SCRIPT = `
async function connect(id) {
  const root = document.querySelector('[data-tunebook-control="' + id + '"]:not([data-claimed])');
  const config = JSON.parse(document.getElementById("jupyter-config-data")?.textContent ?? "null");
  if (!root || !config) return;
  root.dataset.claimed = "";
  const field = root.querySelector("input, select, button");
  const [readout, hint] = [root.querySelector("output"), root.querySelector("small")];
  // Otherwise JupyterLab takes Enter and the arrow keys as commands for the notebook.
  field.dataset.lmSuppressShortcuts = "true";
  const shared = (window.tunebookControls ??= { links: {} });
  const path = "api/kernels/" + root.dataset.kernel;
  const setLive = (live) => {
    field.disabled = !live;
    hint.style.display = live ? "none" : "";
  };

  const link = (shared.links[path] ??= { replies: new Map(), session: Math.random().toString(36).slice(2) });
  const open = () => (link.socket ??= new Promise((resolve, reject) => {
    const url = new URL((config.wsUrl || config.baseUrl).replace(/\\/?$/, "/") + path + "/channels", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    url.searchParams.set("session_id", link.session);
    if (config.token && url.host !== location.host) url.searchParams.set("token", config.token);
    const socket = new WebSocket(url);
    socket.onopen = () => resolve(socket);
    socket.onclose = () => {
      link.socket = undefined;
      link.replies.forEach((reply) => reply({}));
      reject();
    };
    socket.onmessage = ({ data }) => {
      if (typeof data !== "string") return;
      const { channel, parent_header, content } = JSON.parse(data);
      if (channel === "shell") link.replies.get(parent_header.msg_id)?.(content);
    };
  }));
  const send = async (message) => {
    const socket = await open();
    const msg_id = link.session + "-" + (link.count = (link.count ?? 0) + 1);
    const code = 'globalThis[Symbol.for("tunebook.controls")](' + JSON.stringify({ id, ...message }) + ")";
    socket.send(JSON.stringify({
      channel: "shell",
      header: { msg_id, msg_type: "execute_request", session: link.session, username: "", version: "5.3" },
      parent_header: {},
      metadata: {},
      content: { code, silent: true, store_history: false, allow_stdin: false, stop_on_error: false },
    }));
    const reply = await new Promise((resolve) => link.replies.set(msg_id, resolve));
    link.replies.delete(msg_id);
    return reply;
  };

  // One request at a time, and only the newest value waits, so a drag cannot flood a busy kernel.
  let queue = [], sending = false, redrawTimer, held = false;
  const post = async (message) => {
    queue = [...queue.filter((old) => field.type === "button" && !old.redraw), message];
    if (sending) return;
    sending = true;
    while (queue.length > 0) {
      const next = queue.shift();
      if (next.redraw && document.activeElement === field) shared.focused = id;
      const reply = await send(next).catch(() => ({}));
      if (reply.status === "ok") continue;
      if (reply.ename !== "TunebookError") setLive(false);
      else {
        field.setCustomValidity(reply.evalue);
        field.reportValidity();
      }
      queue = [];
      clearTimeout(redrawTimer);
    }
    sending = false;
  };
  // Redrawing saves the new value in the notebook but replaces the field, so it waits until the hand is off.
  const redrawSoon = () => {
    clearTimeout(redrawTimer);
    redrawTimer = setTimeout(() => (held || sending ? redrawSoon() : post({ redraw: true })), 700);
  };
  const readouts = JSON.parse(field.dataset.readouts ?? "null");
  const event = { range: "input", button: "click" }[field.type] ?? "change";
  field.addEventListener(event, () => {
    if (readout) readout.textContent = readouts?.[field.value] ?? field.value;
    field.setCustomValidity("");
    post({ text: field.type === "checkbox" ? String(field.checked) : field.value });
    redrawSoon();
  });
  if (field.type === "number") {
    field.addEventListener("input", () => clearTimeout(redrawTimer));
    field.addEventListener("keydown", ({ key }) => key === "Enter" && field.dispatchEvent(new Event("change")));
  }
  field.addEventListener("pointerdown", () => (held = true));
  for (const end of ["pointerup", "pointercancel", "change", "blur"]) {
    field.addEventListener(end, () => (held = false));
  }

  if (!link.socket) {
    const headers = config.token ? { Authorization: "token " + config.token } : {};
    const found = await fetch(config.baseUrl + path, { headers }).then(({ ok }) => ok, () => false);
    if (!found) return;
    open().catch(() => {});
  }
  setLive(true);
  if (shared.focused === id) field.focus({ preventScroll: true });
  if (shared.focused === id) shared.focused = undefined;
}`;
