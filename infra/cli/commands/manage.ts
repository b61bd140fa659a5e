import type { Command } from "commander";
import { addAuditCommand } from "../audit/command.ts";
import { addApplyCommand } from "../config/command.ts";
import { addDoctorCommand } from "../doctor/command.ts";
import { addActivityCommand } from "./activity.ts";
import { addAuthorityCommands } from "./authority.ts";
import { addCertificateIssuerCommands } from "./certificate-issuer.ts";
import { addCheckCommands } from "./check.ts";
import { addCredentialCommands } from "./credential.ts";
import { addDamageCommands } from "./damage.ts";
import { addGatewayCommands } from "./gateway.ts";
import { addGroupCommands } from "./group.ts";
import { addIssuerCommands } from "./issuer.ts";
import { addKeyCommands } from "./key.ts";
import { addTenantCommands } from "./tenant.ts";
import { addTransferCommands } from "./transfer.ts";

/** The commands that talk to a deployment. */
export function addManagingCommands(program: Command): void {
  addCredentialCommands(program);
  addActivityCommand(program);
  addAuditCommand(program);
  addTenantCommands(program);
  addGroupCommands(program);
  addIssuerCommands(program);
  addAuthorityCommands(program);
  addCertificateIssuerCommands(program);
  addGatewayCommands(program);
  addKeyCommands(program);
  addCheckCommands(program);
  addApplyCommand(program);
  addTransferCommands(program);
  addDamageCommands(program);
  addDoctorCommand(program);
}
