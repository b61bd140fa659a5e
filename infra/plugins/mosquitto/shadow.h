/* Shadow mode, in which the broker's own files decide and the plugin only tells the bridge what it saw.
 * Nothing here waits, kicks or gives an answer. infra/bridge/listeners/mosquitto/shadow/service.ts lists
 * the messages. */
#ifndef TOLLGATE_SHADOW_H
#define TOLLGATE_SHADOW_H

#include "guard.h"

/* A login or a use of a topic, with the files' verdict on it. */
typedef struct {
  link queued;
  const char *login; /* The type of a login. For a topic it is NULL, and `act` counts. */
  action act;
  bool allowed;
  char text[]; /* The topic, or the password. */
} sighting;

/* A client. It outlasts its connection until its sightings have been sent. */
typedef struct {
  const struct mosquitto *client; /* Only compared. It is NULL once the client has left. */
  uint64_t serial;
  char *id, *name, *address;
  unsigned char *der;
  size_t der_size;
  bool came_late; /* Its login was not seen. */

  sighting *login; /* Until the files' verdict on it shows. */
  int64_t login_due;
  link undecided;

  /* The topics that need no telling, among those that the files refused and those that they allowed. */
  session told[2];
  int64_t told_since;
  link sightings, turn;
  size_t waiting;
} watched;

typedef struct shadow {
  guard *g;
  bool sees_logins, sees_checks; /* Whether it is registered for logins, and for topic checks. */

  void *by_client, *by_serial;
  watched *latest; /* The client that was last looked up. */
  link undecided;
  watched *publisher; /* Its publish has been put to the files, and has not been seen to pass. */
  char topic[UINT16_MAX + 1];

  link turns; /* The clients that have sightings to send. */
  size_t bytes, unanswered;
  uint64_t missed, told_missed, warned_missed;
  int64_t now, changed_at, warned_at;
  bool is_greeted, was_refused, must_tell_state;
} shadow;

/* broker-files.c */
typedef struct {
  bool is_known, has_passwords, has_acl;
} broker_files;
broker_files read_broker_files(void);

/* sightings.c */
watched *watched_of(shadow *sh, const struct mosquitto *client);
watched *start_watching(shadow *sh, const struct mosquitto *client);
void stop_watching(shadow *sh, watched *w);
void drop_watched(shadow *sh);
sighting *new_login(const char *type, const char *password);
/* Takes `it` over. NULL, for which there was no memory, counts as missed. */
void see_login(shadow *sh, watched *w, sighting *it, bool allowed);
void see_topic(shadow *sh, watched *w, action act, const char *topic, bool allowed);
void hear_in_shadow(void *context, const tg_message *message);
void tell_bridge(shadow *sh);

#endif
