#include "client.h"

#include <errno.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

#define VERSION "1"

enum { WORD = 4, OUT_BYTES = 2 * TG_MAX_MESSAGE, READS_PER_POLL = 16 };

struct tg_client {
  struct sockaddr_un address;
  int socket;
  uint32_t last_id;
  tg_listener *listener;
  void *context;
  char error[256];
  size_t in_from, in_to, out_size;
  char in[TG_MAX_MESSAGE];
  char out[OUT_BYTES];
};

int64_t tg_now(void) {
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  return (int64_t)now.tv_sec * 1000 + now.tv_nsec / 1000000;
}

tg_field tg_text(const char *text) {
  return text ? (tg_field){text, strlen(text)} : (tg_field){"", 0};
}

bool tg_is(tg_field field, const char *text) {
  return field.size == strlen(text) && memcmp(field.data, text, field.size) == 0;
}

tg_client *tg_new(const char *path, tg_listener *listener, void *context) {
  tg_client *client = strlen(path) <= TG_MAX_PATH ? calloc(1, sizeof *client) : NULL;
  if (!client) return NULL;
  client->address.sun_family = AF_UNIX;
  memcpy(client->address.sun_path, path, strlen(path) + 1);
  client->socket = -1;
  client->listener = listener;
  client->context = context;
  return client;
}

void tg_free(tg_client *client) {
  if (client) tg_close(client, "");
  free(client);
}

void tg_close(tg_client *client, const char *why) {
  (void)snprintf(client->error, sizeof client->error, "%s", why);
  if (client->socket >= 0) close(client->socket);
  memset(client->out, 0, client->out_size);
  client->socket = -1;
  client->in_from = client->in_to = client->out_size = 0;
}

const char *tg_error(const tg_client *client) { return client->error; }
int tg_socket(const tg_client *client) { return client->socket; }
size_t tg_unsent(const tg_client *client) { return client->out_size; }

static tg_status fail(tg_client *client, const char *why) {
  tg_close(client, why);
  return TG_CLOSED;
}

static tg_status fail_with_errno(tg_client *client) {
  char why[128] = "";
  (void)strerror_r(errno, why, sizeof why);
  return fail(client, why);
}

static bool must_wait(void) { return errno == EAGAIN || errno == EINTR; }

static char *put_word(char *at, size_t value) {
  for (int shift = 24; shift >= 0; shift -= 8) *at++ = (char)(value >> shift & 0xff);
  return at;
}

static uint32_t word_at(const char *at) {
  uint32_t value = 0;
  for (int i = 0; i < WORD; i++) value = value << 8 | (unsigned char)at[i];
  return value;
}

static tg_status queue(tg_client *client, uint32_t id, const tg_field *fields, size_t count) {
  if (client->socket < 0) return TG_CLOSED;
  size_t size = WORD + WORD;
  for (size_t i = 0; i < count; i++) {
    if (fields[i].size > TG_MAX_MESSAGE) return TG_TOO_MUCH;
    size += WORD + fields[i].size + 1;
  }
  if (count > TG_MAX_FIELDS || size > TG_MAX_MESSAGE || size > OUT_BYTES - client->out_size)
    return TG_TOO_MUCH;
  char *at = put_word(put_word(client->out + client->out_size, size - WORD), id);
  for (size_t i = 0; i < count; i++) {
    at = put_word(at, fields[i].size);
    if (fields[i].size > 0) memcpy(at, fields[i].data, fields[i].size);
    at += fields[i].size;
    *at++ = 0;
  }
  client->out_size += size;
  return TG_OK;
}

static tg_status write_some(tg_client *client) {
  if (client->out_size == 0) return TG_OK;
  ssize_t sent = send(client->socket, client->out, client->out_size, MSG_NOSIGNAL);
  if (sent < 0) return must_wait() ? TG_OK : fail_with_errno(client);
  client->out_size -= (size_t)sent;
  memmove(client->out, client->out + sent, client->out_size);
  /* Passwords pass through here. */
  memset(client->out + client->out_size, 0, (size_t)sent);
  return TG_OK;
}

/* Gives TG_TIMEOUT if nothing has come. */
static tg_status read_some(tg_client *client) {
  client->in_to -= client->in_from;
  memmove(client->in, client->in + client->in_from, client->in_to);
  client->in_from = 0;
  ssize_t got = recv(client->socket, client->in + client->in_to, TG_MAX_MESSAGE - client->in_to, 0);
  if (got == 0) return fail(client, "the bridge closed the connection");
  if (got < 0) return must_wait() ? TG_TIMEOUT : fail_with_errno(client);
  client->in_to += (size_t)got;
  return TG_OK;
}

static bool decode(const char *body, size_t size, tg_message *message) {
  if (size <= WORD) return false;
  message->id = word_at(body);
  message->count = 0;
  for (size_t i = 0; i < TG_MAX_FIELDS; i++) message->fields[i] = tg_text(NULL);
  for (size_t at = WORD; at < size;) {
    if (message->count == TG_MAX_FIELDS || size - at < WORD) return false;
    size_t length = word_at(body + at);
    at += WORD;
    if (length >= size - at || body[at + length] != 0) return false;
    message->fields[message->count++] = (tg_field){body + at, length};
    at += length + 1;
  }
  return true;
}

/* Hands on the messages that have been read, up to the reply to `id`. Gives TG_TIMEOUT without one. */
static tg_status deliver(tg_client *client, uint32_t id, tg_message *message) {
  while (client->in_to - client->in_from >= WORD) {
    const char *start = client->in + client->in_from;
    size_t size = word_at(start);
    if (size > TG_MAX_MESSAGE - WORD) return fail(client, "the bridge sent too long a message");
    if (client->in_to - client->in_from < WORD + size) break;
    if (!decode(start + WORD, size, message)) return fail(client, "the bridge sent a damaged message");
    client->in_from += WORD + size;
    if (id != 0 && message->id == id) return TG_OK;
    if (client->listener) client->listener(client->context, message);
  }
  return TG_TIMEOUT;
}

tg_status tg_note(tg_client *client, const tg_field *fields, size_t count) {
  return queue(client, 0, fields, count);
}

tg_status tg_poll(tg_client *client) {
  if (client->socket < 0) return TG_CLOSED;
  tg_message message;
  for (int reads = 0;; reads++) {
    if (deliver(client, 0, &message) == TG_CLOSED) return TG_CLOSED;
    tg_status status = reads < READS_PER_POLL ? read_some(client) : TG_TIMEOUT;
    if (status != TG_OK) return status == TG_CLOSED ? TG_CLOSED : write_some(client);
  }
}

tg_status tg_ask(tg_client *client, const tg_field *fields, size_t count, tg_message *reply,
                 int64_t deadline) {
  client->last_id = client->last_id % UINT32_MAX + 1;
  tg_status status = queue(client, client->last_id, fields, count);
  if (status != TG_OK) return status;
  for (;;) {
    if (write_some(client) == TG_CLOSED) return TG_CLOSED;
    status = deliver(client, client->last_id, reply);
    int64_t left = deadline - tg_now();
    if (status != TG_TIMEOUT || left <= 0) return status;
    struct pollfd ready = {client->socket, client->out_size > 0 ? POLLIN | POLLOUT : POLLIN, 0};
    if (poll(&ready, 1, left > INT32_MAX ? INT32_MAX : (int)left) < 0 && !must_wait())
      return fail_with_errno(client);
    if (read_some(client) == TG_CLOSED) return TG_CLOSED;
  }
}

/* Opens the socket, and fills `hello` with the greeting, which then has two more fields. */
static tg_status open_socket(tg_client *client, const tg_field *greeting, size_t count, tg_field *hello) {
  tg_close(client, "");
  if (count > TG_MAX_FIELDS - 2) return fail(client, "the plugin has too many settings");
  /* A Unix socket that does not block connects at once, or not at all. */
  client->socket = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (client->socket < 0 ||
      connect(client->socket, (struct sockaddr *)&client->address, sizeof client->address) < 0)
    return fail_with_errno(client);
  hello[0] = tg_text("hello");
  hello[1] = tg_text(VERSION);
  memcpy(hello + 2, greeting, count * sizeof *greeting);
  return TG_OK;
}

tg_status tg_start(tg_client *client, const tg_field *greeting, size_t count) {
  tg_field hello[TG_MAX_FIELDS];
  if (open_socket(client, greeting, count, hello) != TG_OK) return TG_CLOSED;
  return queue(client, 1, hello, count + 2);
}

tg_status tg_connect(tg_client *client, const tg_field *greeting, size_t count, int64_t deadline) {
  tg_field hello[TG_MAX_FIELDS];
  if (open_socket(client, greeting, count, hello) != TG_OK) return TG_CLOSED;
  tg_message reply;
  tg_status status = tg_ask(client, hello, count + 2, &reply, deadline);
  if (status == TG_CLOSED) return status;
  if (status != TG_OK) return fail(client, "the bridge did not answer in time");
  if (tg_is(reply.fields[0], "hello")) return TG_OK;
  return fail(client, tg_is(reply.fields[0], "refused") ? reply.fields[1].data : "this is no bridge");
}
