/** How long a loop may keep the event loop, and so Stop and live displays, waiting. */
const TURN_MILLISECONDS = 20;

let lastTurn = 0;

/** Call it in every long loop: now and then it lets timers and signal handlers run. */
export async function yieldToEventLoop(): Promise<void> {
  if (performance.now() - lastTurn < TURN_MILLISECONDS) return;
  await new Promise((resolve) => setTimeout(resolve));
  lastTurn = performance.now();
}
