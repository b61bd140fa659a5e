const CONTROLS = "a[href], button, input, select, textarea, summary";

/** Focuses anything, also what is no control, without making it a stop for Tab. */
export function focusOn(element: HTMLElement): void {
  if (!element.matches(CONTROLS)) element.tabIndex = -1;
  element.focus({ preventScroll: true });
}

/**
 * Keeps a keyboard's place. When the focused control leaves the page, as a removed row's button does,
 * the focus goes to what now stands there.
 */
export function keepFocus(root: HTMLElement): void {
  let focused: Element | undefined;
  /** Each ancestor of the last control outside a dialog, with the position of its child. */
  let way: [HTMLElement, number][] = [];
  root.addEventListener("focusin", ({ target }) => {
    focused = target as Element;
    if (focused.closest("dialog, .notices")) return;
    way = [];
    for (let it = focused; it.parentElement; it = it.parentElement)
      way.push([it.parentElement, [...it.parentElement.children].indexOf(it)]);
  });
  new MutationObserver(() => {
    if (!focused || focused.isConnected || document.activeElement !== document.body) return;
    const [parent, at = 0] = way.find(([it]) => it.isConnected && it.childElementCount > 0) ?? [];
    const heir = parent?.children[Math.min(at, parent.childElementCount - 1)];
    if (heir) focusOn((heir.querySelector(CONTROLS) ?? heir) as HTMLElement);
  }).observe(root, { childList: true, subtree: true });
}
