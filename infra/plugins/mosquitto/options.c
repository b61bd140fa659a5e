/* The plugin_opt_ lines. A mistake stops the broker, since a misspelt line could leave a door open. */
#include "guard.h"

enum { LEAST_TIMEOUT_MS = 50, MOST_TIMEOUT_MS = 30000, TIMEOUTS_PER_WAIT = 5 };

static bool copy(char *to, size_t room, const char *value) {
  size_t size = strlen(value) + 1;
  if (size > room) return false;
  memcpy(to, value, size);
  return true;
}

/* Gives what is wrong with the line, or NULL. */
static const char *read_option(guard *g, const char *key, const char *value) {
  if (strcmp(key, "socket") == 0)
    return copy(g->path, sizeof g->path, value) ? NULL : "may have at most 103 bytes";
  if (strcmp(key, "tenant") == 0)
    return copy(g->tenant, sizeof g->tenant, value) ? NULL : "is too long for a tenant's name";
  if (strcmp(key, "mode") == 0) {
    if (g->mode != NO_MODE) return "is given twice";
    g->mode = strcmp(value, "shadow") == 0 ? SHADOW_MODE : GUARD_MODE;
    return g->mode == SHADOW_MODE || strcmp(value, "guard") == 0 ? NULL : "must be guard or shadow";
  }
  if (strcmp(key, "client_id") == 0) {
    g->binds_id = strcmp(value, "bound") == 0;
    return g->binds_id || strcmp(value, "any") == 0 ? NULL : "must be bound or any";
  }
  if (strcmp(key, "certificates") == 0) {
    g->ignores_certificates = strcmp(value, "ignore") == 0;
    return g->ignores_certificates || strcmp(value, "login") == 0 ? NULL : "must be login or ignore";
  }
  if (strcmp(key, "identities") == 0) {
    g->trusts_identities = strcmp(value, "trust") == 0;
    return g->trusts_identities || strcmp(value, "refuse") == 0 ? NULL : "must be trust or refuse";
  }
  if (strcmp(key, "timeout_ms") == 0) {
    char *rest = NULL;
    g->timeout_ms = strtol(value, &rest, 10);
    bool fits = !*rest && g->timeout_ms >= LEAST_TIMEOUT_MS && g->timeout_ms <= MOST_TIMEOUT_MS;
    if (fits) g->wait_ms = TIMEOUTS_PER_WAIT * g->timeout_ms;
    return fits && copy(g->timeout, sizeof g->timeout, value) ? NULL : "must be from 50 to 30000";
  }
  return "is unknown; there are socket, tenant, mode, client_id, certificates, identities and timeout_ms";
}

bool read_options(guard *g, const struct mosquitto_opt *options, int count) {
  const char *key = "timeout_ms", *fault = read_option(g, key, "2000");
  for (int i = 0; i < count && !fault; i++) {
    key = options[i].key;
    fault = read_option(g, key, options[i].value ? options[i].value : "");
  }
  if (!fault && !g->path[0]) {
    key = "socket";
    fault = "is missing; give it the path that the bridge has as --plugins";
  }
  if (fault) mosquitto_log_printf(MOSQ_LOG_ERR, "tollgate: plugin_opt_%s %s", key, fault);
  return !fault;
}
