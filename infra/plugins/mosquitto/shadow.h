/* Shadow mode, in which the broker's own files decide and the plugin only tells the bridge what it saw.
 * Nothing here waits, kicks or gives an answer. infra/bridge/listeners/mosquitto/shadow/service.ts lists
 * the messages. */
#ifndef TOLLGATE_SHADOW_H
#define TOLLGATE_SHADOW_H

#include <limits.h>
#include <stdio.h>

#include "guard.h"

/* The paths of the broker's password_file and acl_file. One that it lacks is empty. */
typedef struct {
  char passwords[PATH_MAX], acl[PATH_MAX];
} broker_files;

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
  broker_files files; /* Those with which the broker started. */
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
/* Gives false, and neither file, if they cannot be known. */
bool read_broker_files(broker_files *files);
/* Opens only a regular file, since a pipe could make the broker wait. */
FILE *open_plain(const char *path);
/* Cuts a line in two as Mosquitto does, and gives its first word. */
char *split_line(char *line, const char **rest);

/* reloads.c */
/* Whether these files will still answer after the reload that has begun.
 * It forgets them once the configuration has named others. */
bool will_keep_files(broker_files *files);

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
