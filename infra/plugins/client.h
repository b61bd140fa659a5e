/* A plugin's connection to the bridge. shared/wire/plugin.ts describes the messages.
 * There is no global state and no lock: a client belongs to one thread at a time. */
#ifndef TOLLGATE_CLIENT_H
#define TOLLGATE_CLIENT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum { TG_MAX_FIELDS = 16, TG_MAX_MESSAGE = 256 * 1024, TG_MAX_PATH = 103 };

/* In a message from the bridge, a zero byte follows the data. */
typedef struct {
  const char *data;
  size_t size;
} tg_field;

/* fields[0] is its type, and those past `count` are empty. It lasts until the client next reads. */
typedef struct {
  uint32_t id;
  size_t count;
  tg_field fields[TG_MAX_FIELDS];
} tg_message;

typedef enum {
  TG_OK,
  TG_TIMEOUT,  /* The connection stays. A reply that comes later goes to the listener. */
  TG_TOO_MUCH, /* The message is too long, or too many wait to be written. It was not sent. */
  TG_CLOSED    /* There is no connection, or no longer. tg_error says why. */
} tg_status;

/* Gets each notice (id 0) and each late reply. Of the client's functions it may call only tg_note. */
typedef void tg_listener(void *context, const tg_message *message);

typedef struct tg_client tg_client;

/* Milliseconds on a clock that never goes back. Each deadline is such a time. */
int64_t tg_now(void);

/* NULL gives an empty field. */
tg_field tg_text(const char *text);
bool tg_is(tg_field field, const char *text);

/* Does not connect. Gives NULL if the path is too long, or memory is short. The listener may be NULL. */
tg_client *tg_new(const char *path, tg_listener *listener, void *context);
void tg_free(tg_client *client);

/* Connects and greets, and gives TG_OK or TG_CLOSED. `greeting` is the plugin's name, then its settings. */
tg_status tg_connect(tg_client *client, const tg_field *greeting, size_t count, int64_t deadline);
/* The same without waiting. The greeting leaves with the next tg_poll, and the listener gets its reply. */
tg_status tg_start(tg_client *client, const tg_field *greeting, size_t count);
void tg_close(tg_client *client, const char *why);
const char *tg_error(const tg_client *client);

/* The descriptor, to wait on, or -1 without a connection. */
int tg_socket(const tg_client *client);

/* Sends a request, and waits for its reply. */
tg_status tg_ask(tg_client *client, const tg_field *fields, size_t count, tg_message *reply,
                 int64_t deadline);

/* Queues a message that has no reply. It leaves with the next tg_ask or tg_poll. */
tg_status tg_note(tg_client *client, const tg_field *fields, size_t count);

/* The bytes that wait to be written. */
size_t tg_unsent(const tg_client *client);

/* Writes what it can, and gives the listener what has come. It never waits. */
tg_status tg_poll(tg_client *client);

#ifdef __cplusplus
}
#endif

#endif
