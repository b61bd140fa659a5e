/* What differs between Mosquitto 2.0 and 2.1. The plugin learns at run time which one has loaded it,
 * so that a build for 2.0 stays safe when the broker is upgraded under it. */
#ifndef TOLLGATE_VERSIONS_H
#define TOLLGATE_VERSIONS_H

#include <mosquitto.h>

#if LIBMOSQUITTO_MAJOR == 2 && LIBMOSQUITTO_MINOR == 0
#include <mosquitto_broker.h>
#include <mosquitto_plugin.h>

/* The events of 2.1. Their data begins as that of MOSQ_EVT_DISCONNECT does. */
enum { MOSQ_EVT_CONNECT = 11, MOSQ_EVT_CLIENT_OFFLINE = 28 };
enum { MOSQ_EVT_SUBSCRIBE = 12, MOSQ_EVT_MESSAGE_OUT = 27 };
enum { MOSQ_ERR_AUTH_DELAYED = -5, MOSQ_ERR_PLUGIN_IGNORE = 32 };
/* How the data of MOSQ_EVT_SUBSCRIBE begins. */
typedef struct {
  void *future;
  struct mosquitto *client;
  struct {
    char *clientid, *topic_filter;
  } data;
} subscribe_event;
#define NEXT_TICK_MS next_ns
#else
typedef struct mosquitto_evt_subscribe subscribe_event;
#define NEXT_TICK_MS next_ms
#endif

/* The client that has this id, from the end of its login on. The function is NULL in 2.0. */
__attribute__((weak)) struct mosquitto *mosquitto_client(const char *clientid);

/* Answers a login for which the plugin gave MOSQ_ERR_AUTH_DELAYED. It too is NULL in 2.0. */
__attribute__((weak)) void mosquitto_complete_basic_auth(const char *clientid, int result);

/* Not every build of 2.0 need export this, and a guard must load without it. */
__attribute__((weak)) int mosquitto_sub_topic_check(const char *topic);

static inline bool is_2_0(void) { return !mosquitto_client; }

/* Has 2.1 tick as 2.0 does, in each turn of its loop and at least every `ms`.
 * If a packet wakes 2.1 before a tick is due, it forgets the request and may sleep for many seconds.
 * It counts the due time from `now_s`, so with that at 0 a tick is always due. 2.0 ignores both. */
static inline void ask_for_ticks(struct mosquitto_evt_tick *tick, long ms) {
  tick->now_s = 0;
  tick->NEXT_TICK_MS = ms;
}

#endif
