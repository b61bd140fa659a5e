import type { VNode } from "preact";
import { useEffect, useState } from "preact/hooks";
import { LIMITS } from "../../../../../shared/limits.ts";
import { exists, pathOf } from "../../api.ts";
import { route } from "../../route.ts";
import { Field } from "../forms/field.tsx";
import { listOf } from "../forms/lists.ts";
import { Text } from "../values/text.tsx";

/** Each look-up is a request, so it waits until the typing has stopped. */
const PAUSE_MS = 600;

export function UnknownGroup({ name }: { name: string }): VNode {
  return (
    <p class="callout warn">
      No group called <Text of={name} /> has rules, so it gives no rights yet. Check the spelling.
    </p>
  );
}

/** The groups that something is in. A group needs no rules to have members, so a typo would be saved. */
export function GroupsField({ hint, initial }: { hint: string; initial?: string[] }): VNode {
  const { tenant = "" } = route.use();
  const [text, setText] = useState("");
  const [unknown, setUnknown] = useState<string[]>([]);
  const added = listOf(text).filter((name) => !initial?.includes(name));
  useEffect(() => {
    let wanted = true;
    const timer = setTimeout(async () => {
      const names = added.slice(0, LIMITS.groupsPerCredential);
      // The save will tell of a name that is refused, and of an outage.
      const found = await Promise.all(
        names.map((name) => exists(pathOf(tenant, "groups", name)).catch(() => true)),
      );
      if (wanted) setUnknown(names.filter((_, at) => !found[at]));
    }, PAUSE_MS);
    return () => {
      wanted = false;
      clearTimeout(timer);
    };
  }, [tenant, text]);
  return (
    <>
      <Field
        name="groups"
        label="Groups"
        type="short-list"
        api="addGroups removeGroups"
        hint={`${hint} Separate them with commas.`}
        initial={initial}
        onInput={setText}
      />
      {unknown.map((name) => added.includes(name) && <UnknownGroup key={name} name={name} />)}
    </>
  );
}
