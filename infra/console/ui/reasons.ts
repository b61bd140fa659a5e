import type { GatewayReason } from "../../../shared/activity/gateway-refusal.ts";
import type { Decision } from "../../../shared/auth/decision.ts";

export type Reason = Exclude<Decision["reason"], "ok"> | GatewayReason;

export interface Explanation {
  /** A short form, for a table. */
  label: string;
  why: string;
  remedy: string;
  /** The console's page on which the cause can be put right. */
  page?: "authorities" | "devices" | "groups" | "issuers" | "tenants";
}

export const REASONS: Record<Reason, Explanation> = {
  malformed: {
    label: "Malformed request",
    why: "The request could not be read.",
    remedy: "Correct what the device or gateway sends.",
  },
  unknown_tenant: {
    label: "Unknown tenant",
    why: "The login named a tenant that does not exist.",
    remedy: "Correct the tenant in the gateway's settings, or add that tenant.",
    page: "tenants",
  },
  unknown_credential: {
    label: "Unknown device",
    why: "No device has the name, certificate or key that was presented.",
    remedy: "Check its spelling, case and tenant, or add the device.",
    page: "devices",
  },
  wrong_password: {
    label: "Wrong password",
    why: "It sent a password that is not its current one.",
    remedy: "Put the current password on the device. If that is lost, rotate the password.",
  },
  old_password: {
    label: "Old password",
    why: "It sent a password of its own that has been replaced, and whose grace has ended.",
    remedy: "Put the current password on the device. If that is lost, rotate the password.",
  },
  session_ended: {
    label: "Session ended",
    why: "Its password or key was changed after it had logged in.",
    remedy: "Have it log in again with the new one.",
  },
  address_denied: {
    label: "Address denied",
    why: "It came from an address on the tenant's deny list.",
    remedy: "Take the address off the deny list, or move the device to another network.",
    page: "tenants",
  },
  address_not_allowed: {
    label: "Address not allowed",
    why: "It came from an address that is not on the tenant's allow list.",
    remedy: "Add its address or network to the allow list.",
    page: "tenants",
  },
  address_unreadable: {
    label: "Unreadable address",
    why: "The tenant has address rules, and the gateway sent something that is no IP address.",
    remedy: "Have the gateway or its proxy send the device's IP address, not a host name.",
  },
  no_allow_list: {
    label: "No allow list",
    why: "It presented no credential, and the tenant admits nobody by address alone.",
    remedy: "Give the device a credential, or put its address on the tenant's allow list.",
    page: "tenants",
  },
  token_unreadable: {
    label: "Unreadable token",
    why: "What it sent as a token is not a signed JWT that names an issuer.",
    remedy: "Have it send the whole access token, with no quotes around it.",
  },
  issuer_untrusted: {
    label: "Untrusted issuer",
    why: "Its token comes from an issuer that this tenant does not trust.",
    remedy: "Add the issuer exactly as the token's iss has it, with any trailing slash.",
    page: "issuers",
  },
  algorithm_refused: {
    label: "Algorithm refused",
    why: "Its token is unsigned, or signed in a way that Tollgate does not accept, such as HMAC.",
    remedy: "Have the issuer sign with RSA, ECDSA or Ed25519.",
  },
  unknown_key: {
    label: "Unknown signing key",
    why: "Its token is signed with a key that is not among the issuer's.",
    remedy: "Have it fetch a new token. If the issuer's keys are pinned, bring them up to date.",
    page: "issuers",
  },
  bad_signature: {
    label: "Bad signature",
    why: "Its token's signature does not match the issuer's key.",
    remedy: "Have it fetch a new token, and check that nothing cuts it short. Check pinned keys.",
    page: "issuers",
  },
  claims_invalid: {
    label: "Invalid claims",
    why: "Its token lacks a subject or an expiry, or has a time that is not a number.",
    remedy: "Have the issuer write sub and exp, or name the claim that holds the user name.",
    page: "issuers",
  },
  profile_unknown: {
    label: "Unknown token version",
    why: "Its token has a WLCG or SciTokens version that Tollgate does not know.",
    remedy: "Have the issuer make WLCG 1.x, or SciTokens 1.x or 2.x tokens.",
  },
  wrong_audience: {
    label: "Wrong audience",
    why: "Its token was made for another service.",
    remedy: "Have it ask for one of the issuer's audiences, or add its audience to them.",
    page: "issuers",
  },
  scope_missing: {
    label: "Scope missing",
    why: "Its token lacks a scope that is required of this issuer's tokens.",
    remedy: "Have it ask for every required scope, or require fewer.",
    page: "issuers",
  },
  token_for_another: {
    label: "Another's token",
    why: "It logged in under one name with a token made for another.",
    remedy: "Set its user name to the one in its token.",
  },
  wrong_client_id: {
    label: "Wrong client id",
    why: "It connected under a client id that is not its own.",
    remedy:
      "Have it use its client id, or its name if it has none. Or edit its client id to match.",
  },
  username_missing: {
    label: "No user name",
    why: "Its token has no usable name in the claim that should hold one.",
    remedy: "Correct the issuer's user name claim, or set a default user name.",
    page: "issuers",
  },
  not_a_token: {
    label: "Not a token",
    why: "It logs in with a token that it signs, and what it sent is not a JWT.",
    remedy: "Have it send the whole JWT as its password, in base64url.",
  },
  device_algorithm: {
    label: "Device's algorithm refused",
    why: "Its token is unsigned, or signed in a way that Tollgate does not accept, such as HMAC.",
    remedy: "Have it sign with ES256, RS256 or EdDSA.",
  },
  device_signature: {
    label: "Not signed by the device",
    why: "None of its public keys matches its token's signature.",
    remedy:
      "Compare its key with those that are registered, and check that nothing cuts the token short.",
  },
  device_claims: {
    label: "Device's claims invalid",
    why: "Its token lacks iat, exp or aud, or has times that make no sense.",
    remedy: "Have it write all three, with the times as seconds since 1970.",
  },
  device_audience: {
    label: "Device's audience wrong",
    why: "Its token's aud is not the audience that is registered for it.",
    remedy: "If its firmware sends the right one, edit the device's audience to match.",
  },
  token_too_long: {
    label: "Token lives too long",
    why: "Its token's exp is more than 24 hours after its iat.",
    remedy: "Have it make shorter tokens, with the times in seconds.",
  },
  clock_ahead: {
    label: "Device's clock ahead",
    why: "Its token begins more than 10 minutes from now.",
    remedy: "Set the device's clock.",
  },
  clock_behind: {
    label: "Token expired, or clock behind",
    why: "Its token ended more than 10 minutes ago. It reuses an old one, or its clock is behind.",
    remedy: "Have it sign a new token, and set its clock.",
  },
  device_key_expired: {
    label: "Device's key expired",
    why: "The key that signed its token has ended.",
    remedy: "Have it sign with another of its keys, or add a new one.",
  },
  unknown_ca: {
    label: "Unknown CA",
    why: "No authority has the name of the CA that issued its certificate.",
    remedy:
      "Add that CA as an authority. If it is an intermediate, add the intermediate itself, not its root.",
    page: "authorities",
  },
  intermediate_unknown: {
    label: "Intermediate not registered",
    why: "Its certificate was issued by an intermediate below one of the authorities.",
    remedy: "Add the intermediate's own certificate, as an authority or to the one above it.",
    page: "authorities",
  },
  ca_signature: {
    label: "Not signed by the authority",
    why: "Its certificate bears an authority's name, but none of that authority's keys signed it.",
    remedy:
      "If the CA has a new key, add its new certificate to the authority. Otherwise it is a forgery.",
    page: "authorities",
  },
  weak_signature: {
    label: "Weak signature",
    why: "Its certificate is signed with an algorithm that is not accepted, such as SHA-1.",
    remedy: "Issue it again with SHA-256 or stronger.",
  },
  wrong_purpose: {
    label: "Wrong purpose",
    why: "Its certificate is a CA's, or its extensions do not let a TLS client use it.",
    remedy: "Issue it a client's certificate, with the usages digitalSignature and clientAuth.",
  },
  name_missing: {
    label: "No name in the certificate",
    why: "The field by which its authority names devices is missing, repeated or unusable.",
    remedy: "Issue it a certificate that has one usable name in that field.",
    page: "authorities",
  },
  name_taken: {
    label: "Name taken",
    why: "Its certificate bears the name of another user, or of another authority's device.",
    remedy: "Issue it a certificate with another name, or remove the one that has the name.",
    page: "devices",
  },
  authority_closed: {
    label: "Authority closed",
    why: "It is new, and its authority admits only the devices that it has.",
    remedy: "Add the device under that authority, or open the authority.",
    page: "authorities",
  },
  device_removed: {
    label: "Device removed",
    why: "A device of this name was removed, and does not enrol again by itself.",
    remedy: "Add the device under its authority to let it back in.",
    page: "authorities",
  },
  certificate_not_seen: {
    label: "Certificate not seen yet",
    why: "The gateway sent only an issuer and a serial number, and no device has shown that certificate whole.",
    remedy:
      "Let it log in once through a gateway that sends whole certificates, or register the certificate.",
  },
  barred_serial: {
    label: "Serial number barred",
    why: "A CRL or an operator has barred its certificate.",
    remedy: "A bar is final. If you still trust the device, issue it a new certificate.",
  },
  certificate_expired: {
    label: "Certificate expired",
    why: "Its certificate's end has passed.",
    remedy: "Renew its certificate. It stays the same device.",
  },
  certificate_not_yet_valid: {
    label: "Certificate not yet valid",
    why: "Its certificate's start lies in the future.",
    remedy: "Wait, or correct the CA's clock and issue it again.",
  },
  authority_expired: {
    label: "Authority expired",
    why: "The certificate of the CA that issued it has ended.",
    remedy: "Replace it in the authority with the CA's renewed certificate.",
    page: "authorities",
  },
  authority_not_yet_valid: {
    label: "Authority not yet valid",
    why: "The certificate of the CA that issued it has not begun.",
    remedy: "Wait, or give the authority a certificate that has begun.",
    page: "authorities",
  },
  authority_restoring: {
    label: "Restore not finished",
    why: "A restore has yet to put back its authority's devices and bars. It was asked to try again.",
    remedy: "Wait for the restore, or run it again if it broke off.",
  },
  not_enrolled: {
    label: "Enrolment failed",
    why: "It is new, and the store did not take its enrolment. It was asked to try again.",
    remedy: "Look in the log for enrolment_failed.",
  },
  key_cannot_enrol: {
    label: "Key cannot enrol",
    why: "It is new, and the gateway's key may not enrol devices. It was asked to try again.",
    remedy: "Give the gateway a key of its own, from tollgate gateway add, or add the device.",
  },
  enrolment_throttled: {
    label: "Waiting to enrol",
    why: "Many new devices came at once, and it was asked to try again.",
    remedy: "Nothing is needed. It enrols at a later attempt.",
  },
  suspended: {
    label: "Suspended",
    why: "It was suspended.",
    remedy: "Resume it to let it in again.",
  },
  revoked: {
    label: "Revoked",
    why: "It was revoked, which is final.",
    remedy: "To use its name again, delete it and add it anew.",
  },
  expired: {
    label: "Expired",
    why: "Its validity, or that of its token, had ended.",
    remedy: "Edit it to end later. If it uses a token, have it fetch a new one.",
  },
  not_yet_valid: {
    label: "Not yet valid",
    why: "Its validity, or that of its token, had not begun.",
    remedy: "Wait, or edit it to start sooner. If it uses a token, check the issuer's clock.",
  },
  no_right: {
    label: "No right",
    why: "None of its groups grants the topic or resource that it asked for.",
    remedy: "Try the topic to see which rule decides, then add a rule or a group.",
    page: "groups",
  },
  impersonation_refused: {
    label: "May not act as another",
    why: "It asked to act as another user, and lacks that right, or that user cannot log in.",
    remedy: "Check that the other user is active, and that one of this one's groups has the right.",
    page: "groups",
  },
  seclevel_too_low: {
    label: "Weak encryption",
    why: "Its connection's encryption is weaker than the tenant requires.",
    remedy: "Have it connect over TLS, or lower the tenant's minimum security level.",
    page: "tenants",
  },
  key_out_of_scope: {
    label: "Gateway's key",
    why: "The gateway's API key does not cover the tenant that its login or certificate leads to.",
    remedy:
      "Give the gateway a verify key that covers that tenant, or connect the device to another gateway.",
  },
  throttled: {
    label: "Throttled",
    why: "Too many wrong passwords were tried for its name from its network.",
    remedy: "Stop whatever is guessing. The device gets in once the wait is over.",
  },
  issuer_unreachable: {
    label: "Issuer unreachable",
    why: "The issuer's keys could not be fetched, so its token was not judged.",
    remedy: "Check that Tollgate can reach the issuer over HTTPS, or pin its keys.",
    page: "issuers",
  },
  failure: {
    label: "Tollgate failed",
    why: "Tollgate was overloaded or could not read its store, so the device was not judged.",
    remedy: "The device should try again. If it goes on, run tollgate doctor and read the log.",
  },
  no_username: {
    label: "No user name",
    why: "It connected with neither a user name nor a certificate.",
    remedy: "Find it by its address, and give it a user name and password.",
  },
  no_password: {
    label: "No password",
    why: "It sent a user name, but no password.",
    remedy: "Put its password on the device.",
  },
  mechanism_unsupported: {
    label: "Unsupported mechanism",
    why: "It tried a way of logging in that Tollgate does not offer.",
    remedy: "Have it log in with PLAIN, or on ZeroMQ with CURVE.",
  },
  bad_framing: {
    label: "Broken protocol",
    why: "What came from this address did not follow the listener's protocol.",
    remedy: "Check that the program at that address connects to the right port.",
  },
  another_tenant: {
    label: "Another tenant's device",
    why: "Its certificate belongs to a tenant that this broker does not serve.",
    remedy: "Connect it to its own tenant's broker, or move its certificate to this tenant.",
  },
  path_missing: {
    label: "Scope with no path",
    why: "A storage scope of its token has no path, so XRootD must refuse the token.",
    remedy: "Have the issuer write a path after the scope, such as storage.read:/store.",
  },
  too_many_paths: {
    label: "Too many paths",
    why: "Its token's scopes name more paths than XRootD's plug-in can be given.",
    remedy: "Ask the issuer for a token with fewer scopes.",
  },
  gateway_unavailable: {
    label: "Gateway had no answer",
    why: "The gateway could not get a verdict in time, so the device was not judged.",
    remedy: "The device should try again. If it goes on, run tollgate doctor on the gateway.",
  },
};

/** Explains a refusal's reason. A newer bridge or server may give one that this page lacks. */
export function explain(reason: string): Explanation {
  if (Object.hasOwn(REASONS, reason)) return REASONS[reason as Reason];
  return { label: "Other", why: "The reason is new to this page.", remedy: "Read the audit log." };
}
