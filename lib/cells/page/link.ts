/** The scripts in this folder are text because they run in the browser, where a notebook is opened without Tunebook. */
import { CALL } from "./messages.ts";

/** Defines `linkTo(kernelId)`: the page's one connection to a kernel, or nothing if no server has that kernel. */
export const LINK = `
const shared = (window.tunebookPage ??= { id: Math.random().toString(36).slice(2), links: {}, followed: {} });
const request = (message) => ({
  code: ${JSON.stringify(CALL)} + JSON.stringify(message) + ")",
  silent: true, store_history: false, allow_stdin: false, stop_on_error: false,
});
const reasonIn = ({ ename }) => ename === "Reloaded"
  ? "The page was reloaded: run the cells again"
  : ename ? "The kernel has restarted: run the cells again" : "Not connected to a kernel";
const linkTo = (kernelId) => (shared.links[kernelId] ??= (async () => {
  const config = JSON.parse(document.getElementById("jupyter-config-data")?.textContent ?? "null");
  if (!config) return;
  const path = "api/kernels/" + kernelId;
  const headers = config.token ? { Authorization: "token " + config.token } : {};
  if (!await fetch(config.baseUrl + path, { headers }).then(({ ok }) => ok, () => false)) return;
  const replies = new Map();
  let opening, kernelSession, count = 0;
  const link = {
    // What waited for the old kernel is sent again, and everything on the page asks whether it is still defined.
    restarted() {
      replies.forEach(({ send }) => send());
      document.querySelectorAll('[data-kernel="' + kernelId + '"]').forEach((root) => root.restarted?.());
    },
    async send(message) {
      const socket = await (opening ??= open()).catch(() => {});
      if (!socket) return {};
      const msg_id = shared.id + "-" + ++count;
      const header = { msg_id, msg_type: "execute_request", session: shared.id, username: "", version: "5.3" };
      const send = () => socket.send(JSON.stringify({
        channel: "shell", header: { ...header, date: new Date() }, parent_header: {}, metadata: {}, content: request(message),
      }));
      send();
      const reply = await new Promise((resolve) => replies.set(msg_id, { resolve, send }));
      replies.delete(msg_id);
      return reply;
    },
  };
  const open = () => new Promise((resolve, reject) => {
    const url = new URL((config.wsUrl || config.baseUrl).replace(/\\/?$/, "/") + path + "/channels", location.href);
    url.protocol = url.protocol.replace("http", "ws");
    url.searchParams.set("session_id", shared.id + kernelId);
    if (config.token && url.host !== location.host) url.searchParams.set("token", config.token);
    const socket = new WebSocket(url);
    socket.onopen = () => resolve(socket);
    socket.onclose = () => {
      opening = undefined;
      replies.forEach(({ resolve }) => resolve({}));
      reject();
    };
    socket.onmessage = ({ data }) => {
      if (typeof data !== "string") return;
      const { channel, header, parent_header, content } = JSON.parse(data);
      if (channel === "shell") replies.get(parent_header.msg_id)?.resolve(content);
      if (header.msg_type !== "status" || !parent_header.msg_id) return;
      const before = kernelSession;
      kernelSession = header.session;
      if (before && before !== kernelSession) link.restarted();
    };
  });
  return link;
})());`;
