/* Mosquitto's callbacks. Whatever cannot be decided is MOSQ_ERR_UNKNOWN, on which Mosquitto closes
 * the connection without a word: a denial would make a device give up, or lose its message. */
#include <stdatomic.h>

#include "guard.h"

#define EXPORT __attribute__((visibility("default")))

enum { COMPLAINT_MS = 10000, TICK_MS = 100, WAITING_TICK_MS = 5 };

/* The http_api of 2.1 calls from a thread of its own, where even Mosquitto's log is unsafe to use.
 * Such a call is refused, and touches nothing but `was_called_aside`. */
static _Thread_local bool is_brokers_thread;
static atomic_bool was_called_aside;

static int refuse_aside(int denial) {
  atomic_store(&was_called_aside, true);
  return denial;
}

static int code_of(verdict result, int denial) {
  return result == ALLOW ? MOSQ_ERR_SUCCESS : result == DENY ? denial : MOSQ_ERR_UNKNOWN;
}

static void complain(guard *g, const char *text) {
  int64_t now = tg_now();
  if (g->complained_at && now - g->complained_at < COMPLAINT_MS) return;
  g->complained_at = now;
  mosquitto_log_printf(MOSQ_LOG_ERR, "tollgate: %s", text);
}

static int on_login(int type, void *data, void *context) {
  (void)type;
  if (!is_brokers_thread) return refuse_aside(MOSQ_ERR_AUTH);
  guard *g = context;
  const struct mosquitto_evt_basic_auth *event = data;
  if (!g->ticks) {
    complain(g, "this Mosquitto gives the plugin no way to disconnect a device, so nobody is let "
                "in; remove per_listener_settings");
    return MOSQ_ERR_UNKNOWN;
  }
  if (!mosquitto_client_id(event->client)) return MOSQ_ERR_UNKNOWN;
  if (is_presented_again(g, event->client)) return MOSQ_ERR_SUCCESS;
  if (!mosquitto_client_address(event->client)) return MOSQ_ERR_UNKNOWN;
  /* Mosquitto ticks only after all the logins that came together, and each of them may block. */
  kick_doomed(g);
  verdict result = log_in(g, event);
  if (result == LATER) return MOSQ_ERR_AUTH_DELAYED;
  g->turned_away = result == ALLOW ? NULL : event->client;
  return code_of(result, MOSQ_ERR_AUTH);
}

/* For what is judged at another time as well: a retained message was when it was published, and
 * a queued one will be when its client returns. So only a known refusal stops it. */
static verdict unless_refused(guard *g, device *d, action act, const char *topic) {
  if (!d) return ALLOW;
  session *standing = d->session->standing;
  if (judge(g, standing ? standing : d->session, act, topic) == DENY) return DENY;
  return (standing ? standing->state != LIVE : d->session->state == ENDED) ? DENY : ALLOW;
}

static verdict judge_absent(guard *g, device *d, const struct mosquitto_evt_acl_check *event) {
  if (event->access == MOSQ_ACL_READ) return unless_refused(g, d, READ, event->topic);
  if (event->access != MOSQ_ACL_WRITE || d->will_spent) return UNKNOWN;
  d->will_spent = true;
  return judge(g, d->session, WRITE, event->topic);
}

static verdict judge_online(guard *g, device *d, const struct mosquitto_evt_acl_check *event) {
  const char *topic = event->topic;
  verdict result = UNKNOWN;
  switch (event->access) {
  case MOSQ_ACL_WRITE:
    result = judge(g, d->session, WRITE, topic);
    return result == ALLOW && event->qos > 0 && !can_deliver(g, topic) ? UNKNOWN : result;
  case MOSQ_ACL_READ:
    result = judge(g, d->session, READ, topic);
    if (result != UNKNOWN) return result;
    /* An error here would hit the publisher and the other subscribers. */
    doom(g, d);
    return DENY;
  case MOSQ_ACL_SUBSCRIBE:
    /* A kick strips a stored session of what is refused now, and its device would never know. */
    if (g->kicking == d) return ALLOW;
    result = judge(g, d->session, SUBSCRIBE, unshared(topic));
    return result == ALLOW && !subscribe(g, d, topic) ? UNKNOWN : result;
  case MOSQ_ACL_UNSUBSCRIBE:
    unsubscribe(g, d, topic);
    return ALLOW;
  default:
    return DENY;
  }
}

static verdict judge_access(guard *g, const struct mosquitto_evt_acl_check *event) {
  notice_completion(g, event->client);
  device *d = device_of(g, event->client);
  if (d && is_online(g, d)) return judge_online(g, d, event);
  if (event->access == MOSQ_ACL_WRITE && never_logged_in(event->client)) return DENY;
  /* No connection was ever here. It is a retained message's source, or a session read from disk. */
  if (!mosquitto_client_address(event->client)) {
    if (event->access != MOSQ_ACL_WRITE) return event->access == MOSQ_ACL_READ ? ALLOW : DENY;
    return unless_refused(g, device_named_like(g, event->client), WRITE, event->topic);
  }
  if (!d || is_successor(g, d, event->client, event->access)) {
    d = log_in_late(g, event->client);
    if (d) return judge_online(g, d, event);
  }
  if (d) return judge_absent(g, d, event);
  complain(g, "a client got in without the plugin's login, and is refused every topic; for a psk_file "
              "add plugin_opt_identities trust, and remove other plugins that admit");
  return event->access == MOSQ_ACL_READ ? DENY : UNKNOWN;
}

static int on_access(int type, void *data, void *context) {
  (void)type;
  if (!is_brokers_thread) return refuse_aside(MOSQ_ERR_ACL_DENIED);
  return code_of(judge_access(context, data), MOSQ_ERR_ACL_DENIED);
}

/* 2.0 does not say that a client has connected, so one that came with no login may be seen only as
 * it leaves, with a will to judge or a session to store. A client whose login failed is seen to
 * leave as well, under a name that nobody verified, but Mosquitto has then marked it clean. */
static bool leaves_unseen(guard *g, const struct mosquitto *client) {
  if (!is_2_0() || client == g->turned_away || !mosquitto_client_address(client)) return false;
  device *holder = holder_of_id(g, client);
  if (holder && is_online(g, holder)) return false;
  bool shows_proof = !g->ignores_certificates && has_certificate(client);
  return shows_proof || !mosquitto_client_clean_session(client);
}

/* For a client whose session stays, 2.1 sends MOSQ_EVT_CLIENT_OFFLINE in its place. A stored session
 * leaves a second time when a new client takes it over. */
static int on_disconnect(int type, void *data, void *context) {
  (void)type;
  guard *g = context;
  struct mosquitto *client = ((const struct mosquitto_evt_disconnect *)data)->client;
  notice_completion(g, client);
  device *d = device_of(g, client);
  bool is_known = d && (is_online(g, d) || !has_certificate(client));
  if (!is_known) d = leaves_unseen(g, client) ? log_in_late(g, client) : NULL;
  if (d && (is_online(g, d) || d->came_late)) depart(g, d, client);
  else if (d && g->trusts_identities) disown(g, client); /* Or a successor would be taken for it. */
  if (client == g->turned_away) g->turned_away = NULL;
  return MOSQ_ERR_SUCCESS;
}

/* Only 2.1 sends this, so there a client that came with no login is judged before it does anything. */
static int on_connect(int type, void *data, void *context) {
  (void)type;
  struct mosquitto *client = ((const struct mosquitto_evt_disconnect *)data)->client;
  notice_completion(context, client);
  device *d = device_of(context, client);
  if (d && is_online(context, d)) return MOSQ_ERR_SUCCESS;
  disown(context, client); /* Even if nothing vouches for it, it is not the device that has left. */
  log_in_late(context, client);
  return MOSQ_ERR_SUCCESS;
}

static int on_reload(int type, void *data, void *context) {
  (void)type;
  (void)data;
  ((guard *)context)->reloading = true;
  return MOSQ_ERR_SUCCESS;
}

static int on_tick(int type, void *data, void *context) {
  (void)type;
  guard *g = context;
  g->ticks++;
  g->reloading = false;
  keep_in_touch(g, tg_now());
  sweep(g);
  complete_logins(g);
  if (atomic_exchange(&was_called_aside, false))
    complain(g, "a request to an http_api listener was refused; the plugin admits only MQTT clients");
  ask_for_ticks(data, list_empty(&g->undecided) ? TICK_MS : WAITING_TICK_MS);
  return MOSQ_ERR_SUCCESS;
}

static const callback CALLBACKS[] = {{on_login, MOSQ_EVT_BASIC_AUTH, true},
                                     {on_access, MOSQ_EVT_ACL_CHECK, true},
                                     {on_disconnect, MOSQ_EVT_DISCONNECT, true},
                                     {on_disconnect, MOSQ_EVT_CLIENT_OFFLINE, false},
                                     {on_connect, MOSQ_EVT_CONNECT, false},
                                     {on_reload, MOSQ_EVT_RELOAD, true},
                                     {on_tick, MOSQ_EVT_TICK, true},
                                     {0}};

static bool is_offered(const callback *it) { return it->is_in_2_0 || !is_2_0(); }

int register_all(const guard *g, const callback *table, void *context) {
  int code = MOSQ_ERR_SUCCESS;
  for (const callback *it = table; it->call && code == MOSQ_ERR_SUCCESS; it++)
    if (is_offered(it)) code = mosquitto_callback_register(g->identifier, it->event, it->call, NULL, context);
  return code;
}

void unregister_all(const guard *g, const callback *table) {
  for (const callback *it = table; it->call; it++)
    if (is_offered(it)) mosquitto_callback_unregister(g->identifier, it->event, it->call, NULL);
}

EXPORT int mosquitto_plugin_version(int count, const int *versions) {
  for (int i = 0; i < count; i++)
    if (versions[i] == 5) return 5;
  return -1;
}

EXPORT int mosquitto_plugin_init(mosquitto_plugin_id_t *identifier, void **context,
                                 struct mosquitto_opt *options, int count) {
  guard *g = *context = calloc(1, sizeof *g);
  if (!g) return MOSQ_ERR_NOMEM;
  is_brokers_thread = true;
  g->identifier = identifier;
  link *lists[] = {&g->sessions,     &g->answers,      &g->left_behind,
                   &g->online.items, &g->doomed.items, &g->stored.items,
                   &g->gone.items,   &g->undecided,    &g->decided};
  for (size_t i = 0; i < 9; i++) list_init(lists[i]);
  if (!read_options(g, options, count)) return MOSQ_ERR_INVAL;
  if (g->mode == SHADOW_MODE) return start_shadow(g);
  g->bridge = tg_new(g->path, hear, g);
  return g->bridge ? register_all(g, CALLBACKS, g) : MOSQ_ERR_NOMEM;
}

EXPORT int mosquitto_plugin_cleanup(void *context, struct mosquitto_opt *options, int count) {
  (void)options;
  (void)count;
  guard *g = context;
  if (!g) return MOSQ_ERR_SUCCESS;
  if (g->shadow) stop_shadow(g);
  else unregister_all(g, CALLBACKS);
  drop_waiters(g);
  drop_devices(g);
  tg_free(g->bridge);
  free(g);
  return MOSQ_ERR_SUCCESS;
}
