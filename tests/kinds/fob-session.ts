// Rechecks a fob's session as a bridge would, in the copy of the sources that the argument names.
import { deploymentOf } from "./deployment.ts";

const { api } = await deploymentOf(process.argv[2], "sessions.db");
const fob = await api.add({ type: "fob", fobId: "b-1", username: "gate" });
const checks = [{ type: "fob", tenant: "default", fobId: "b-1", password: "1234" }];
const { results } = await api.must("POST", "/v1/batch?basis=current", { checks });
const [{ tenant, username, credentialId, basis }] = results;
const session = { type: "session", tenant, username, credentialId, generation: basis.generation };

const before = [await api.outcome(session), await api.outcome({ ...session, username: "other" })];
await api.patch(fob, { status: "revoked" });
console.log(...before, await api.outcome(session));
