import type { ComponentChildren, VNode } from "preact";
import { useId, useLayoutEffect, useRef } from "preact/hooks";

interface Props {
  title: ComponentChildren;
  children: ComponentChildren;
  /** Keeps Escape from closing it. So does a form in it that is being saved. */
  insistent?: boolean;
  onClose(): void;
}

export function Dialog({ title, children, insistent, onClose }: Props): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  const isHeld = (): boolean => !!(insistent || dialog.current?.querySelector("[data-saving]"));
  const latest = useRef(isHeld);
  latest.current = isHeld;
  useLayoutEffect(() => {
    const element = dialog.current;
    const hold = (event: KeyboardEvent): void => {
      if (event.key === "Escape" && latest.current()) event.preventDefault();
    };
    addEventListener("keydown", hold);
    element?.showModal();
    return () => {
      removeEventListener("keydown", hold);
      // Closing gives the focus back to where it was.
      element?.close();
    };
  }, []);
  return (
    <dialog
      ref={dialog}
      aria-labelledby={id}
      onCancel={(event) => isHeld() && event.preventDefault()}
      // A browser does not let a page refuse two requests to close, such as a phone's Back.
      onClose={({ currentTarget: it }) => it.isConnected && (isHeld() ? it.showModal() : onClose())}
    >
      <h2 id={id}>{title}</h2>
      {children}
    </dialog>
  );
}
