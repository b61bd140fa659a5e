import type { VNode } from "preact";
import { focusOn } from "../../focus.ts";
import { pageBefore, previous } from "../../paging.ts";
import { here, route } from "../../route.ts";

/** The next page is read from its top, by eye and by keyboard. */
function toTop({ currentTarget }: { currentTarget: HTMLElement }): void {
  const list = currentTarget.closest<HTMLElement>("section, main");
  if (list) focusOn(list);
  list?.scrollIntoView();
}

export function Pager({ next }: { next: string | undefined }): VNode | null {
  const { after } = route.use().query;
  if (!after && !next) return null;
  const [current, onward] = [here({}), here({ after: next })];
  function goOn(event: { currentTarget: HTMLElement }): void {
    if (onward !== current) previous.set(onward, current);
    toTop(event);
  }
  return (
    <nav class="pager" aria-label="Paging">
      {after && (
        <a href={pageBefore()} onClick={toTop}>
          {previous.has(current) ? "Previous" : "First page"}
        </a>
      )}
      {next && (
        <a href={onward} onClick={goOn}>
          Next
        </a>
      )}
    </nav>
  );
}
