import { RequestError } from "../../api/problem.ts";
import { watching } from "../../store/access.ts";
import type { User } from "../../store/records.ts";
import type { Reader } from "../../store/store.ts";
import type { Authority, WriteContext } from "../commit/write-context.ts";
import { groupsOf } from "../groups/groups.ts";
import { levelOn, rightsOf } from "../rules/rights.ts";
import { type Login, resumeLogin } from "./logins.ts";

/** Something that a logged-in user asks for. */
export interface UserRequest {
  /** The resource on which the user needs the level `write`. */
  resource: string;
  /** Whether it writes or removes a rule of a group. */
  holdsPattern: boolean;
  /** Whether it concerns nobody but the user. */
  aboutSelf: boolean;
}

/** Throws `not_authorized` unless the user's groups permit the request. */
export async function requirePermission(
  reader: Reader,
  user: User,
  { resource, holdsPattern }: UserRequest,
): Promise<void> {
  // Copied into a rule, a name such as "a*" would become a wildcard.
  const nameIsAmbiguous = holdsPattern && /[\\*$~]/.test(user.username);
  const rights = rightsOf(await groupsOf(reader, user), user.username, { nameIsAmbiguous });
  if (levelOn(rights, resource) !== "write")
    throw new RequestError("not_authorized", "The user has no such right.");
}

/**
 * A user's authority for one request. Each commit is conditional on the user's login, its groups
 * and the key that carried the request. Otherwise a request under way could undo the very demotion
 * or password reset that should stop it.
 */
export function userAuthority(
  carrier: WriteContext,
  login: Login,
  user: User,
  request: UserRequest,
): Authority {
  return {
    rank: request.aboutSelf ? "self" : "user",
    origin: {
      actor: { id: user.id, name: user.username },
      key: carrier.authority.origin.actor,
      via: "credid",
    },
    limited: true,
    watchedGroups: user.groups.length,
    async conditions(tenant) {
      const reader = watching(carrier.store);
      const session = await resumeLogin(carrier, login, reader);
      if (!session) throw new RequestError("conflict", "The login has ended.");
      await requirePermission(reader, session.user, request);
      return [...reader.conditions, ...(await carrier.authority.conditions(tenant))];
    },
  };
}
