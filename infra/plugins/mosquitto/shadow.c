/* Mosquitto's callbacks in shadow mode. The plugin is asked before the files and is not told their
 * verdict, so it works that out from what the broker does next. */
#include "shadow.h"

/* 2.0 may close a refused WebSocket only once its peer has answered, or has failed to. */
enum { WEBSOCKET_CLOSE_MS = 30000, TICK_MS = 100 };

/* The http_api of 2.1 calls from a thread of its own, which must touch nothing. */
static _Thread_local bool is_brokers_thread;

static int no_opinion(void) { return is_2_0() ? MOSQ_ERR_PLUGIN_DEFER : MOSQ_ERR_PLUGIN_IGNORE; }

static void settle_login(shadow *sh, watched *w, bool allowed) {
  if (!w->login) return;
  list_leave(&w->undecided);
  see_login(sh, w, w->login, allowed);
  w->login = NULL;
}

/* A publish that the files allow is the very next event. So any other shows that they refused it. */
static void settle_publish(shadow *sh) {
  if (sh->publisher) see_topic(sh, sh->publisher, WRITE, sh->topic, false);
  sh->publisher = NULL;
}

/* 2.1 says when a login succeeds, and 2.0 when one fails. Silence means the other. */
static void settle_silently(shadow *sh, watched *w) {
  settle_login(sh, w, is_2_0());
  if (!is_2_0()) stop_watching(sh, w);
}

/* For an event that only a connected client causes. The broker's own links to others have no address. */
static watched *connected(shadow *sh, const struct mosquitto *client) {
  watched *w = client ? watched_of(sh, client) : NULL;
  if (w) settle_login(sh, w, true);
  if (w || !client || !mosquitto_client_address(client)) return w;
  w = start_watching(sh, client);
  if (w) {
    w->came_late = true;
    see_login(sh, w, new_login(w->der ? "certificate" : "identity", NULL), true);
  } else {
    sh->missed++;
  }
  return w;
}

/* A reload presents each client and each stored session again. Until the next tick, 2.0 reads only
 * from WebSockets, so no other client is new. */
static bool is_reloaded(shadow *sh, const struct mosquitto *client) {
  if (!is_2_0()) return mosquitto_client(mosquitto_client_id(client)) == client;
  return sh->g->reloading && (mosquitto_client_protocol(client) != mp_websockets || watched_of(sh, client));
}

static int on_login(int type, void *data, void *context) {
  (void)type;
  if (!is_brokers_thread) return no_opinion();
  shadow *sh = context;
  const struct mosquitto_evt_basic_auth *event = data;
  const char *id = mosquitto_client_id(event->client);
  settle_publish(sh);
  if (!id || is_reloaded(sh, event->client)) return no_opinion();
  watched *w = watched_of(sh, event->client); /* An earlier client had this memory. */
  if (w) {
    settle_login(sh, w, is_2_0());
    stop_watching(sh, w);
  }
  w = start_watching(sh, event->client);
  if (w) w->login = w->der ? new_login("certificate", NULL) : new_login("login", event->password);
  if (!w || !w->login) {
    if (w) stop_watching(sh, w);
    sh->missed++;
    return no_opinion();
  }
  bool is_slow = is_2_0() && mosquitto_client_protocol(event->client) == mp_websockets;
  w->login_due = is_slow ? sh->now + WEBSOCKET_CLOSE_MS : 0;
  list_append(&sh->undecided, &w->undecided);
  return no_opinion();
}

/* The will of a client whose id is being taken over is checked while it still counts as connected. */
static bool is_being_replaced(const shadow *sh, const watched *w) {
  if (list_empty(&sh->undecided)) return false;
  const watched *newest = ITEM(sh->undecided.before, watched, undecided);
  return newest != w && strcmp(newest->id, w->id) == 0;
}

static void expect_publish(shadow *sh, const struct mosquitto_evt_acl_check *event) {
  /* A client that is not watched has left, and this is its will or its retained message. */
  watched *w = watched_of(sh, event->client);
  size_t size = strlen(event->topic) + 1;
  if (!w || size > sizeof sh->topic || is_being_replaced(sh, w)) return;
  settle_login(sh, w, true);
  /* The broker takes these itself, so they are not seen to pass. */
  if (strncmp(event->topic, "$CONTROL/", 9) == 0) return;
  memcpy(sh->topic, event->topic, size);
  sh->publisher = w;
}

static void see_subscription(shadow *sh, const struct mosquitto *client, const char *filter) {
  watched *w = connected(sh, client);
  if (w && filter) see_topic(sh, w, SUBSCRIBE, unshared(filter), true);
}

static int on_check(int type, void *data, void *context) {
  (void)type;
  const struct mosquitto_evt_acl_check *event = data;
  if (!is_brokers_thread || event->access == MOSQ_ACL_READ) return no_opinion();
  settle_publish(context);
  if (event->access == MOSQ_ACL_WRITE) expect_publish(context, event);
  /* An acl_file grants every subscription. */
  if (event->access == MOSQ_ACL_SUBSCRIBE && is_2_0()) see_subscription(context, event->client, event->topic);
  return no_opinion();
}

static int on_publish(int type, void *data, void *context) {
  (void)type;
  shadow *sh = context;
  const struct mosquitto_evt_message *event = data;
  if (sh->publisher && sh->publisher->client == event->client) sh->publisher = NULL;
  watched *w = connected(sh, event->client);
  if (w && event->topic) see_topic(sh, w, WRITE, event->topic, true);
  if (!sh->g->ticks) { /* 2.0.11 has no tick under per_listener_settings. */
    sh->now = tg_now();
    tell_bridge(sh);
  }
  return MOSQ_ERR_SUCCESS;
}

static int on_delivery(int type, void *data, void *context) {
  (void)type;
  const struct mosquitto_evt_message *event = data;
  watched *w = watched_of(context, event->client);
  if (w) settle_login(context, w, true);
  if (w && event->topic) see_topic(context, w, READ, event->topic, true);
  return MOSQ_ERR_SUCCESS;
}

static int on_subscribe(int type, void *data, void *context) {
  (void)type;
  const subscribe_event *event = data;
  see_subscription(context, event->client, event->data.topic_filter);
  return MOSQ_ERR_SUCCESS;
}

static int on_connect(int type, void *data, void *context) {
  (void)type;
  connected(context, ((const struct mosquitto_evt_disconnect *)data)->client);
  return MOSQ_ERR_SUCCESS;
}

/* For a client of 2.0 that leaves before the verdict on its login has shown. */
static void settle_on_leaving(shadow *sh, watched *w, bool has_id) {
  bool is_websocket = w->login_due > 0; /* The broker no longer says so. */
  if (!is_websocket) {
    /* A refusal closes the connection at once. Before a tick, only a later login can close an admitted one. */
    settle_login(sh, w, sh->undecided.before != &w->undecided);
  } else if (!has_id) {
    settle_login(sh, w, false); /* 2.0.11 takes the id from a client that it refuses, but 2.0.20 does not. */
  } else {
    sh->missed++;
  }
}

static int on_disconnect(int type, void *data, void *context) {
  (void)type;
  shadow *sh = context;
  const struct mosquitto *client = ((const struct mosquitto_evt_disconnect *)data)->client;
  watched *w = watched_of(sh, client);
  /* Where logins are not seen, neither is a takeover, so this may have been a will. */
  if (w && w == sh->publisher && w->came_late) sh->publisher = NULL;
  settle_publish(sh);
  if (!w) return MOSQ_ERR_SUCCESS;
  if (!is_2_0()) settle_login(sh, w, false);
  else if (w->login) settle_on_leaving(sh, w, mosquitto_client_id(client) != NULL);
  stop_watching(sh, w);
  return MOSQ_ERR_SUCCESS;
}

static int on_tick(int type, void *data, void *context) {
  (void)type;
  shadow *sh = context;
  sh->g->ticks++;
  sh->g->reloading = false;
  sh->now = tg_now();
  settle_publish(sh);
  EACH_LEAVING(at, &sh->undecided) {
    watched *w = ITEM(at, watched, undecided);
    if (sh->now >= w->login_due) settle_silently(sh, w);
  }
  tell_bridge(sh);
  ask_for_ticks(data, TICK_MS);
  return MOSQ_ERR_SUCCESS;
}

static void listen_if(shadow *sh, bool wanted, bool *is_listening, int event, MOSQ_FUNC_generic_callback call) {
  if (wanted && !*is_listening)
    *is_listening = mosquitto_callback_register(sh->g->identifier, event, call, NULL, sh) == MOSQ_ERR_SUCCESS;
  if (!wanted && *is_listening)
    *is_listening = mosquitto_callback_unregister(sh->g->identifier, event, call, NULL) != MOSQ_ERR_SUCCESS;
}

/* Listens only to the checks that a file will go on to answer. On 2.0, a check on which every plugin
 * defers is refused. 2.1 can be told to ignore a plugin, but for a topic it then ignores those before it too. */
static void follow_files(shadow *sh, bool are_loaded) {
  bool has_passwords = are_loaded && sh->files.passwords[0], has_acl = are_loaded && sh->files.acl[0];
  listen_if(sh, has_passwords || !is_2_0(), &sh->sees_logins, MOSQ_EVT_BASIC_AUTH, on_login);
  listen_if(sh, has_acl, &sh->sees_checks, MOSQ_EVT_ACL_CHECK, on_check);
  sh->must_tell_state = true;
}

static int on_reload(int type, void *data, void *context) {
  (void)type;
  (void)data;
  shadow *sh = context;
  sh->g->reloading = true;
  follow_files(sh, will_keep_files(&sh->files));
  /* After any other answer, 2.0 does not reload the plugins that follow. */
  return is_2_0() ? MOSQ_ERR_PLUGIN_DEFER : MOSQ_ERR_SUCCESS;
}

static const callback CALLBACKS[] = {{on_publish, MOSQ_EVT_MESSAGE, true},
                                     {on_delivery, MOSQ_EVT_MESSAGE_OUT, false},
                                     {on_subscribe, MOSQ_EVT_SUBSCRIBE, false},
                                     {on_connect, MOSQ_EVT_CONNECT, false},
                                     {on_disconnect, MOSQ_EVT_DISCONNECT, true},
                                     {on_disconnect, MOSQ_EVT_CLIENT_OFFLINE, false},
                                     {on_reload, MOSQ_EVT_RELOAD, true},
                                     {on_tick, MOSQ_EVT_TICK, true},
                                     {0}};

int start_shadow(guard *g) {
  shadow *sh = g->shadow = calloc(1, sizeof *sh);
  if (!sh) return MOSQ_ERR_NOMEM;
  is_brokers_thread = true;
  sh->g = g;
  sh->now = tg_now();
  list_init(&sh->undecided);
  list_init(&sh->turns);
  g->bridge = tg_new(g->path, hear_in_shadow, sh);
  if (!g->bridge) return MOSQ_ERR_NOMEM;
  mosquitto_log_printf(MOSQ_LOG_WARNING,
                       "tollgate: in shadow mode; the broker's own files decide, and Tollgate guards nothing");
  if (!read_broker_files(&sh->files))
    mosquitto_log_printf(MOSQ_LOG_WARNING, "tollgate: shadow mode sees less, since the broker's configuration "
                                           "cannot be read or has per_listener_settings");
  follow_files(sh, true); /* The broker does not start with a file that it cannot load. */
  return register_all(g, CALLBACKS, sh);
}

void stop_shadow(guard *g) {
  shadow *sh = g->shadow;
  listen_if(sh, false, &sh->sees_logins, MOSQ_EVT_BASIC_AUTH, on_login);
  listen_if(sh, false, &sh->sees_checks, MOSQ_EVT_ACL_CHECK, on_check);
  unregister_all(g, CALLBACKS);
  drop_watched(sh);
  free(sh);
}
