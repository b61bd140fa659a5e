// What can be done to many devices at once: each change's words, forecast and request.
import type { Credential } from "../../../../../shared/api/credentials.ts";
import { STATUS_GIVEN, TARGETS_PER_REQUEST } from "../../../../../shared/api/mass-changes.ts";
import type { StatusResult } from "../../../../../shared/api/status-changes.ts";
import type { BulkResult } from "../../../../../shared/api/transfer.ts";
import { LIMITS } from "../../../../../shared/limits.ts";
import { ApiError, call, pathOf } from "../../api.ts";

export interface Forecast {
  outcome: "waiting" | "already" | "cannot";
  reason?: string;
}

export interface Answer {
  outcome: "changed" | "unchanged" | "refused";
  reason?: string;
}

export interface MassChange {
  /** As an order, such as "Suspend 3 devices". */
  order(devices: string): string;
  /** What a changed device has been, such as "suspended". */
  done: string;
  /** What a device that needs no change is, such as "active". */
  state: string;
  effect: string;
  final?: boolean;
  /** The group that the devices join. */
  joins?: string;
  perRequest: number;
  /** For the preview only. The functions decide again when they are asked. */
  foresee(device: Credential): Forecast;
  /** Answers each device in order. It must be safe to call again after a failure. */
  send(tenant: string, ids: string[]): Promise<Answer[]>;
}

export const GONE = "It has been deleted.";
const FINAL = "It is revoked, which is final.";

const WAITING: Forecast = { outcome: "waiting" };
const ALREADY: Forecast = { outcome: "already" };
const cannot = (reason: string): Forecast => ({ outcome: "cannot", reason });

function statusAnswer({ outcome, was, detail }: StatusResult): Answer {
  if (outcome === "not_found") return { outcome: "refused", reason: GONE };
  return { outcome, reason: outcome === "refused" && was === "revoked" ? FINAL : detail };
}

function statusChange(status: Credential["status"], verb: string, effect: string): MassChange {
  return {
    order: (devices) => `${verb} ${devices}`,
    done: STATUS_GIVEN[status],
    state: status,
    effect,
    final: status === "revoked",
    perRequest: TARGETS_PER_REQUEST,
    foresee(device) {
      if (device.status === status) return ALREADY;
      return device.status === "revoked" ? cannot(FINAL) : WAITING;
    },
    async send(tenant, ids) {
      const body = { status, credentials: ids.map((id) => ({ type: "id", id })) };
      const path = pathOf(tenant, "status-changes");
      return (await call<{ results: StatusResult[] }>("POST", path, body)).results.map(
        statusAnswer,
      );
    },
  };
}

export const SUSPEND = statusChange(
  "suspended",
  "Suspend",
  "Each is refused until you resume it, and gateways that follow the feed end its connections.",
);

export const RESUME = statusChange(
  "active",
  "Resume",
  "Each may log in again, unless it has expired or is not valid yet.",
);

export const REVOKE = statusChange(
  "revoked",
  "Revoke",
  "This is final: none of them can ever log in again. To stop them for a while, suspend them.",
);

export const DELETE: MassChange = {
  order: (devices) => `Delete ${devices}`,
  done: "deleted",
  state: "deleted",
  effect:
    "This is final: their records go for good, and their names can be used again. Each takes a request of its own.",
  final: true,
  perRequest: 1,
  foresee: ({ status }) => (status === "revoked" ? WAITING : cannot("It must be revoked first.")),
  async send(tenant, [id = ""]) {
    try {
      await call("DELETE", pathOf(tenant, "credentials", id));
      return [{ outcome: "changed" }];
    } catch (error) {
      const code = error instanceof ApiError && error.problem?.code;
      if (code === "not_found") return [{ outcome: "unchanged" }];
      if (code === "conflict") return [{ outcome: "refused", reason: (error as Error).message }];
      throw error;
    }
  },
};

function regrouping(change: object): Pick<MassChange, "perRequest" | "send"> {
  return {
    perRequest: LIMITS.bulkItems,
    async send(tenant, ids) {
      const body = { credentials: ids.map((id) => ({ id, ...change })) };
      const path = pathOf(tenant, "group-changes");
      const { results } = await call<{ results: BulkResult[] }>("POST", path, body);
      return results.map(({ outcome, detail }) => ({
        outcome: outcome === "refused" || outcome === "unchanged" ? outcome : "changed",
        reason: detail,
      }));
    },
  };
}

export function joining(group: string): MassChange {
  return {
    order: (devices) => `Add ${devices} to ${group}`,
    done: `added to ${group}`,
    state: `in ${group}`,
    effect: "The group's rules apply to each from then on. Its other groups stay.",
    joins: group,
    foresee({ groups, status }) {
      if (groups.includes(group)) return ALREADY;
      if (status === "revoked") return cannot(FINAL);
      const isFull = groups.length >= LIMITS.groupsPerCredential;
      return isFull ? cannot(`It is in ${groups.length} groups, and may be in no more.`) : WAITING;
    },
    ...regrouping({ addGroups: [group] }),
  };
}

export function leaving(group: string): MassChange {
  return {
    order: (devices) => `Remove ${devices} from ${group}`,
    done: `removed from ${group}`,
    state: `outside ${group}`,
    effect:
      "The group's rules no longer apply to them, including any that forbid. Their other groups stay.",
    foresee({ groups, status }) {
      if (!groups.includes(group)) return ALREADY;
      return status === "revoked" ? cannot(FINAL) : WAITING;
    },
    ...regrouping({ removeGroups: [group] }),
  };
}
