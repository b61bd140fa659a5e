import fc from "fast-check";
import { expect, test } from "vitest";
import { rightsBetween } from "../../infra/cli/plan/rights.ts";
import { levelOn, rightsOf } from "../../shared/auth/rules/rights.ts";
import { topicRights } from "../../shared/auth/rules/topic-rights.ts";
import { mayPublish, maySubscribe } from "../../shared/auth/rules/topics.ts";
import { holds } from "../support/property.ts";

/** Groups are separated by "|", and their rules by ",". */
function groups(text) {
  return text.split("|").map((group) =>
    group.split(",").map((rule) => {
      const [level, ...pattern] = rule.trim().split(" ");
      return { level, pattern: pattern.join(" ") };
    }),
  );
}

const words = (rules = []) => rules.map(({ level, pattern }) => `${level} ${pattern}`).join(", ");

test.each([
  ["write a/b", "write #", "write #, read #", ""],
  ["read #", "read a/#", "", "read #"],
  ["write #, none a/x", "write #", "write a/x, read a/x", ""],
  ["write #", "write #, read a/x", "", "write a/x"],
  ["read #, none a/x", "read #, none a/x | read #", "read a/x", ""],
  ["read #, none a/#", "read #, none a/#, read a/b/#", "read a/b/#", ""],
  ["read a, write b", "write b", "", "read a"],
  ["read a", "write a", "write a", ""],
  ["write #", "write #, read \\$SYS/#", "read \\$SYS/#", ""],
  ["read #, none $/key", "read #", "read $/key", ""],
  ["read a/b/#, none a/$/keys", "read a/b/#", "read a/$/keys", ""],
  ["write #", "write # | write USER ADD : *", "write USER ADD : *, read USER ADD : *", ""],
  ["read +subscribe *", "read *", "read *", ""],
  ["none a/#, read +/b", "read +/b, none a/#", "read a/#", ""],
  ["write +publish a, read +subscribe a", "write a", "", ""],
  ["read a", "read a | none +publish #, write +publish m/~/#", "", ""],
  ["read a | write b", "write b, read a", "", ""],
])("from %s to %s", (before, after, gained, lost) => {
  const rights = rightsBetween(groups(before), groups(after));
  expect([words(rights?.gained), words(rights?.lost)]).toEqual([gained, lost]);
});

test("each topic or query that was refused before lies within a right that is marked as gained", () => {
  const patterns = "#,*,a/#,a/+,a/b,a/b/#,+/b,a/~,b/#,a,\\$SYS/#,a*,$/b,a/$/c,GEN *".split(",");
  const topics = ["a", "a/b", "a/c", "a/b/c", "b", "b/b", "a/me", "$SYS/x", "$SYS/b", "ab"];
  const rule = fc.record({
    pattern: fc
      .tuple(fc.constantFrom("", "", "+publish ", "+subscribe "), fc.constantFrom(...patterns))
      .map((it) => it.join("")),
    level: fc.constantFrom("none", "read", "write"),
  });
  const group = fc.uniqueArray(rule, { selector: (it) => it.pattern, minLength: 1, maxLength: 4 });
  const allowed = (all) => {
    const held = all.map((rules) => ({ rules }));
    const [rights, level] = [topicRights(held, "me"), levelOn(rightsOf(held, "me"), "GEN TOKEN")];
    return [
      ...topics.flatMap((it) => [mayPublish(rights, it), maySubscribe(rights, it)]),
      ...[level === "write", level !== "none"],
    ];
  };
  let gains = 0;
  holds(
    fc.property(group, group, rule, fc.nat(4), (own, other, added, dropped) => {
      // Most changes in life are of one rule, and those are the ones that are easy to miss.
      const edited = own.filter((it, at) => at !== dropped && it.pattern !== added.pattern);
      for (const after of [[edited], [[...edited, added]], [[...edited, added], other]]) {
        for (const before of [[own], [own, other]]) {
          const had = allowed(before);
          const gained = allowed(after).flatMap((may, at) => (may && !had[at] ? at : []));
          if (gained.length === 0) continue;
          gains++;
          const marked = allowed((rightsBetween(before, after)?.gained ?? []).map((it) => [it]));
          expect(gained.filter((at) => !marked[at])).toEqual([]);
        }
      }
    }),
    1500,
  );
  expect(gains).toBeGreaterThan(1000);
});
