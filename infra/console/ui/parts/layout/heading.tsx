import type { ComponentChildren, VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { visible } from "../../format.ts";
import { Text } from "../values/text.tsx";

/** A page's title and actions. It takes the focus, so that a keyboard starts on the new page. */
export function Heading(props: { title: string; children?: ComponentChildren }): VNode {
  const { title, children } = props;
  const heading = useRef<HTMLHeadingElement>(null);
  useLayoutEffect(() => {
    document.title = `${visible(title)} · Tollgate`;
    heading.current?.focus();
  }, [title]);
  return (
    <div class="heading">
      <h1 ref={heading} tabIndex={-1}>
        <Text of={title} />
      </h1>
      <div class="actions">{children}</div>
    </div>
  );
}
