/* What the parts of the Mosquitto plugin share. infra/bridge/listeners/mosquitto/service.ts lists its messages.
 * Only the broker's own thread gets past plugin.c. Each `void *` index is a tree of <search.h>. */
#ifndef TOLLGATE_GUARD_H
#define TOLLGATE_GUARD_H

#include <search.h>
#include <stdlib.h>
#include <string.h>

#include "../client.h"
#include "list.h"
#include "versions.h"

/* Only a login that has offered to wait can be decided LATER. */
typedef enum { UNKNOWN, ALLOW, DENY, LATER } verdict;
typedef enum { READ, WRITE, SUBSCRIBE } action;
/* A session has LAPSED if its login is over but its device may still be welcome, as after a new
 * password or a token's expiry. It has ENDED if the device is known not to be. */
typedef enum { LIVE, LAPSED, ENDED } session_state;

/* One login. Connections with the same ticket share it. */
typedef struct session {
  char *ticket;
  /* The standing of its credential, with no login: a session that takes over once this has lapsed.
   * It judges only what goes on while the device is away. An older bridge gives none. */
  char *standing_ticket;
  struct session *standing;
  link all;
  size_t users;
  session_state state;
  bool watched;       /* The bridge has been told of it on this connection. */
  int64_t expires_at; /* Of a token, or 0. */
  int64_t refused_at; /* When the bridge last heard of a topic that was refused. */
  void *by_topic;
  link exact, wide; /* Its answers for one topic, and for all that a filter covers. */
  size_t wide_count;
} session;

typedef struct {
  link items;
  size_t count;
} queue;

/* A client that has logged in. It outlasts the connection, as a will or a stored session may. */
typedef struct {
  const struct mosquitto *client; /* Only compared: Mosquitto does not say when it frees one. */
  char *id, *name;
  session *session;
  queue *queue;
  link queued, subscriptions;
  uint64_t left_in_tick;
  bool holds_id, will_spent, may_delay_will;
  bool came_late; /* Mosquitto let it in with no login. See logins.c. */
  bool by_name;   /* It came late with only its name to go by. */
} device;

/* What a client logged in as. */
typedef struct {
  const char *id, *name;
  bool is_clean;
} login;

/* A login that waits for its verdict, and the number by which the bridge knows it. */
typedef struct waiter waiter;
typedef struct {
  char text[24];
} serial;

typedef struct {
  mosquitto_plugin_id_t *identifier;
  char path[TG_MAX_PATH + 1], tenant[128], timeout[8];
  bool binds_id, ignores_certificates, trusts_identities;
  enum { NO_MODE, GUARD_MODE, SHADOW_MODE } mode;
  struct shadow *shadow;
  int64_t timeout_ms, wait_ms; /* For a question that blocks, and for a login that waits. */

  tg_client *bridge;
  int64_t polled_at, connect_at, slow_until, stalled_since, expired_at, complained_at;
  bool reported_away, must_resume, must_sweep, reloading;
  uint64_t ticks;
  int64_t listed_at;
  int listed;

  void *by_ticket, *by_client, *by_id, *by_stem;
  link sessions, answers, left_behind;
  size_t answer_bytes, left_bytes;
  queue online, doomed, stored, gone;
  const device *kicking;
  const struct mosquitto *turned_away; /* The last client whose login failed. Only compared. */

  void *waiters_by_id;
  link undecided, decided;
  uint64_t last_serial;
  waiter *completing;
} guard;

/* An entry of a table of callbacks, which ends with an empty one. */
typedef struct {
  MOSQ_FUNC_generic_callback call;
  int event;
  bool is_in_2_0;
} callback;

static inline void *tree_find(const void *key, void *const *tree,
                              int (*compare)(const void *, const void *)) {
  void **found = tfind(key, tree, compare);
  return found ? *found : NULL;
}

/* answers.c */
bool covers(const char *filter, const char *topic);
verdict recall(guard *g, session *s, action act, const char *topic);
void remember(guard *g, session *s, action act, const char *text, bool wide, verdict result);
void forget_answers(guard *g, session *s);

/* bridge.c */
void hear(void *context, const tg_message *message);
void keep_in_touch(guard *g, int64_t now);
bool in_touch(const guard *g);
/* On ALLOW, the caller must release `*s`. `*name` lasts until the next question. */
verdict ask_login(guard *g, const tg_field *request, size_t count, session **s, const char **name);
verdict read_admission(guard *g, const tg_field *reply, session **s, const char **name);
verdict judge(guard *g, session *s, action act, const char *topic);
void release(guard *g, session *s);
/* A session that was never live, for the caller to release. */
session *new_closed_session(session_state state);

/* devices.c */
device *device_of(guard *g, const struct mosquitto *client);
device *device_named_like(guard *g, const struct mosquitto *client);
device *holder_of_id(guard *g, const struct mosquitto *client);
bool is_online(const guard *g, const device *d);
void disown(guard *g, const struct mosquitto *client);
device *admit(guard *g, const struct mosquitto *client, session *s);
device *admit_as(guard *g, const struct mosquitto *client, login as, session *s);
void depart(guard *g, device *d, const struct mosquitto *client);
void doom(guard *g, device *d);
void kick_doomed(guard *g);
void sweep(guard *g);
void drop_devices(guard *g);

/* logins.c */
bool is_presented_again(guard *g, const struct mosquitto *client);
verdict log_in(guard *g, const struct mosquitto_evt_basic_auth *event);
bool has_certificate(const struct mosquitto *client);
/* Gives the size of the certificate that logs the client in: 0 without one, and less on a failure. */
int certificate_of(const guard *g, const struct mosquitto *client, unsigned char **der);
bool is_successor(const guard *g, const device *absent, const struct mosquitto *client, int access);
device *log_in_late(guard *g, struct mosquitto *client);

/* options.c */
bool read_options(guard *g, const struct mosquitto_opt *options, int count);

/* plugin.c */
int register_all(const guard *g, const callback *table, void *context);
void unregister_all(const guard *g, const callback *table);

/* shadow.c */
int start_shadow(guard *g);
void stop_shadow(guard *g);

/* subscriptions.c */
const char *unshared(const char *filter);
bool subscribe(guard *g, device *d, const char *filter);
void unsubscribe(guard *g, device *d, const char *filter);
void unsubscribe_all(guard *g, device *d);
void leave_behind(guard *g, device *d);
void trim_subscriptions(guard *g);
void hand_over(guard *g, device *from, device *to);
bool can_deliver(guard *g, const char *topic);

/* waiting.c */
bool offer_to_wait(guard *g, const struct mosquitto *client, serial *offer);
bool start_waiting(guard *g, struct mosquitto *client, const serial *offer);
void forget_waiter(guard *g, const char *id);
bool never_logged_in(const struct mosquitto *client);
/* Gives false if no login waits for this verdict. */
bool take_verdict(guard *g, const char *id, tg_field offer, const tg_field *reply);
void give_up_waiting(guard *g, int64_t due_by);
void notice_completion(guard *g, struct mosquitto *client);
void complete_logins(guard *g);
void drop_waiters(guard *g);

#endif
