// Whether anyone is looking. A cloud bills each request, so pages refresh only while someone is.
import { shared } from "./state.ts";

const IDLE_MS = 5 * 60_000;
const TYPING_MS = 2000;

let [touchedAt, typedAt] = [Date.now(), 0];

/** Set once a refresh has been left out because nobody has touched the page. */
export const idle = shared(false);

for (const type of ["pointermove", "pointerdown", "keydown", "wheel", "input", "visibilitychange"])
  addEventListener(
    type,
    () => {
      touchedAt = Date.now();
      if (type === "input") typedAt = touchedAt;
      if (idle.get()) idle.set(false);
    },
    { capture: true, passive: true },
  );

/** Whether the operator is in the middle of something that a refresh could take away. */
export function isOccupied(): boolean {
  return Date.now() - typedAt < TYPING_MS || document.querySelector("dialog[open]") !== null;
}

export function mayRefresh(): boolean {
  if (Date.now() - touchedAt > IDLE_MS) idle.set(true);
  return !idle.get() && !document.hidden && !isOccupied();
}
