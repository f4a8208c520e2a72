/**
 * Defines `follow(kernelId)`, for the `tunebook` kernel. JupyterLab shows a message in the cell whose request it
 * answers, and forgets those requests when the page is reloaded. So this makes a new one for each cell, in answer to
 * which the kernel sends that cell's outputs. It also reports a deleted cell at once, where JupyterLab would wait for
 * the next run. It resolves with whether it could.
 *
 * JupyterLab gives a script no way to its notebook, so this takes it from the React components of the toolbars. All
 * else that it uses is public.
 */
export const FOLLOW = `
const findPanel = (kernelId) => {
  let commands, session;
  for (const node of document.querySelectorAll(".jp-Toolbar-item, .jp-StatusBar-Item")) {
    const root = node[Object.keys(node).find((key) => key.startsWith("__reactContainer"))];
    for (let fiber = root?.stateNode.current; fiber; fiber = fiber.child) {
      const props = fiber.memoizedProps ?? {};
      if (props.commands?.hasCommand) commands = props.commands;
      if (props.sessionContext?.session?.kernel?.id === kernelId) session = props.sessionContext;
    }
  }
  if (!commands || session?.type !== "notebook") return;
  return commands.execute("docmanager:open", { path: session.path, factory: "Notebook", options: { activate: false } });
};
const startFollowing = async (kernelId) => {
  let panel;
  for (let wait = 50; !(panel = await findPanel(kernelId)) && wait < 5000; wait *= 1.3) {
    await new Promise((resolve) => setTimeout(resolve, wait));
  }
  if (!panel) return;
  let known = [], timer;
  const codeCells = () => panel.content.widgets.filter(({ model }) => model.type === "code");
  const sync = async () => {
    const kernel = panel.sessionContext.session?.kernel;
    if (panel.isDisposed || kernel?.id !== kernelId) return false;
    const cells = codeCells().map(({ model }) => model.id);
    const deleted = known.filter((id) => !cells.includes(id));
    known = cells;
    const { content } = await kernel.requestExecute(request({ cells, deleted })).done;
    for (const { model, outputArea } of codeCells()) {
      // A cell that is moved may lose its request too.
      const lost = outputArea.future?.isDisposed === false ? content.elsewhere : content.known;
      if (!lost?.includes(model.id) || model.executionState === "running") continue;
      model.trusted = true; // As when it is run: all that it will show comes from the kernel.
      const attach = request({ attach: model.id, source: model.sharedModel.getSource() });
      outputArea.future = kernel.requestExecute({ ...attach, allow_stdin: true }, false);
      outputArea.future.done.then(({ content }) => (model.executionCount = content.execution_count), () => {});
    }
    return true;
  };
  const syncSoon = () => {
    clearTimeout(timer);
    timer = setTimeout(() => sync().catch(() => {}), 50);
  };
  panel.model.cells.changed.connect(syncSoon);
  addEventListener("focus", syncSoon); // Another tab may have taken the outputs over.
  return await sync() && panel;
};
const follow = async (kernelId) => {
  const earlier = shared.followed[kernelId];
  const panel = await earlier;
  if (panel && !panel.isDisposed) return true;
  if (shared.followed[kernelId] === earlier) shared.followed[kernelId] = startFollowing(kernelId).catch(() => {});
  return Boolean(await shared.followed[kernelId]);
};`;
