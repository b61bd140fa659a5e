/* How a client becomes a device. Most log in as they connect. But on a listener with
 * use_identity_as_username or use_subject_as_username, Mosquitto names the client from its
 * certificate or pre-shared key and asks no plugin. Such a client logs in late, when it is first seen. */
#include <openssl/x509.h>

#include "guard.h"

enum { LISTED_PER_SECOND = 10 };

/* On a reload, Mosquitto presents each client and each stored session again, as if it logged in.
 * Refusing one would disconnect it, and taking a new client for one would skip its password. */
bool is_presented_again(guard *g, const struct mosquitto *client) {
  if (!is_2_0()) return mosquitto_client(mosquitto_client_id(client)) == client;
  if (!g->reloading) return false;
  /* Between a reload and the next tick, 2.0 reads only from WebSockets, so no other client is new.
   * That includes a stored session that the plugin has never seen, whose refusal can crash 2.0. */
  if (mosquitto_client_protocol(client) != mp_websockets) return true;
  /* A client that has a WebSocket is connected, so if its device has left, it is a new client in
   * that device's memory. */
  device *known = device_of(g, client);
  return known && known->holds_id && is_online(g, known) && !known->came_late;
}

bool has_certificate(const struct mosquitto *client) {
  X509 *certificate = mosquitto_client_certificate(client);
  X509_free(certificate);
  return certificate != NULL;
}

int certificate_of(const guard *g, const struct mosquitto *client, unsigned char **der) {
  X509 *certificate = g->ignores_certificates ? NULL : mosquitto_client_certificate(client);
  int size = certificate ? i2d_X509(certificate, der) : 0;
  X509_free(certificate);
  return size;
}

/* With no bridge to record it, a login that is turned away is named in Mosquitto's log. Its user
 * name is left out, since only the bridge can mask a secret that was put there. */
static void list_unheard(guard *g, const struct mosquitto *client) {
  int64_t now = tg_now();
  if (now - g->listed_at >= 1000) {
    g->listed_at = now;
    g->listed = 0;
  }
  if (g->listed == LISTED_PER_SECOND) return;
  g->listed++;
  mosquitto_log_printf(MOSQ_LOG_NOTICE, "tollgate: no bridge could judge the login of %.128s from %s",
                       mosquitto_client_id(client), mosquitto_client_address(client));
}

/* Asks about the client's certificate, or if there is none to use, makes a request of type `type`.
 * `offer` is the serial of a login that can wait, or NULL. */
static verdict ask_about(guard *g, const struct mosquitto *client, const char *type,
                         const char *password, const char *offer, session **s, const char **name) {
  unsigned char *der = NULL;
  int size = certificate_of(g, client, &der);
  if (size < 0) return UNKNOWN;

  tg_field request[] = {
      tg_text(der ? "certificate" : type), tg_text(mosquitto_client_address(client)),
      tg_text(mosquitto_client_id(client)),
      der ? (tg_field){(char *)der, (size_t)size} : tg_text(mosquitto_client_username(client)),
      tg_text(der ? NULL : password), tg_text(offer)};
  verdict result = ask_login(g, request, offer ? 6 : 5, s, name);
  OPENSSL_free(der);
  if (result == LATER && !offer) return UNKNOWN;
  if (result == UNKNOWN && !in_touch(g)) list_unheard(g, client);
  return result;
}

verdict log_in(guard *g, const struct mosquitto_evt_basic_auth *event) {
  session *s = NULL;
  const char *name = NULL;
  disown(g, event->client);
  forget_waiter(g, mosquitto_client_id(event->client));
  serial offer;
  bool can_wait = offer_to_wait(g, event->client, &offer);
  verdict result =
      ask_about(g, event->client, "login", event->password, can_wait ? offer.text : NULL, &s, &name);
  if (result == LATER) return start_waiting(g, event->client, &offer) ? LATER : UNKNOWN;
  if (result != ALLOW) return result;
  if (mosquitto_set_username(event->client, name) == MOSQ_ERR_SUCCESS)
    return admit(g, event->client, s) ? ALLOW : UNKNOWN;
  release(g, s);
  return UNKNOWN;
}

/* Whether a client that looks like a device that has left is a new one, which has come with no
 * login and been given that device's memory. If not, this is the device's will or stored session. */
bool is_successor(const guard *g, const device *absent, const struct mosquitto *client, int access) {
  /* Mosquitto frees a client only between ticks. A certificate goes with its connection. */
  if (absent->left_in_tick == g->ticks) return false;
  if (has_certificate(client)) return true;
  /* A client that takes over an id leaves its last holder no session and no will. */
  if (!absent->holds_id) return true;
  if (access == MOSQ_ACL_READ) return absent->by_name && absent->queue != &g->stored;
  /* Only MQTT 5 can delay a will. That cannot be told from a publish, so where a name is all that a
   * device had, it is judged as one. */
  bool may_be_will = access == MOSQ_ACL_WRITE && absent->may_delay_will &&
                     mosquitto_client_protocol_version(client) == 5;
  return !may_be_will || absent->by_name;
}

/* Gives NULL if nothing vouches for the client. It is already connected, so one that is not allowed
 * becomes a device too, which has no right and is kicked at the next tick. */
device *log_in_late(guard *g, struct mosquitto *client) {
  bool by_name = g->ignores_certificates || !has_certificate(client);
  if ((by_name && !g->trusts_identities) || !g->ticks) return NULL;
  if (!mosquitto_client_id(client) || !mosquitto_client_username(client)) return NULL;
  /* A kick goes by id, which a client that is being replaced must not take back. */
  device *holder = holder_of_id(g, client);
  if (holder && is_online(g, holder) && !holder->came_late) return NULL;

  session *s = NULL;
  const char *name = NULL; /* It is not set, since a reload would put Mosquitto's own back. */
  disown(g, client);
  verdict result = ask_about(g, client, "identity", NULL, NULL, &s, &name);
  if (result != ALLOW) s = new_closed_session(result == DENY ? ENDED : LAPSED);
  device *d = s ? admit(g, client, s) : NULL;
  if (!d) return NULL;
  d->came_late = true;
  d->by_name = by_name;
  if (result != ALLOW) doom(g, d);
  return d;
}
