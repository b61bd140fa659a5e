/* What shadow mode has seen, on its way to the bridge. Clients take turns, at a bounded rate and in
 * bounded memory. What does not fit, or gets no verdict, is counted as missed. */
#include <inttypes.h>
#include <openssl/crypto.h>
#include <stdio.h>

#include "shadow.h"

enum {
  MOST_BYTES = 16 * 1024 * 1024,
  BYTES_AROUND = 32,
  /* A client with more than this waiting may use only half of the room. */
  FAIR_SHARE = 64,
  /* Past so many, a client's waiting topics are no longer looked through for repeats. */
  MOST_INDEXED = 1024,
  MOST_UNANSWERED = 512,
  SENT_PER_MS = 2,
  MOST_SENT_AT_ONCE = 200,
  MOST_SKIPPED_AT_ONCE = 8192,
  POLL_MS = 5,
  RECONNECT_MS = 250,
  AFTER_REFUSAL_MS = 10000,
  /* What goes on is told again after this, so that a difference shows when it last happened. */
  TOLD_MS = 60000,
  WARNING_MS = 60000
};

static const char *const ACTIONS[] = {[READ] = "read", [WRITE] = "write", [SUBSCRIBE] = "subscribe"};

static int by_client(const void *left, const void *right) {
  uintptr_t a = (uintptr_t)((const watched *)left)->client, b = (uintptr_t)((const watched *)right)->client;
  return (a > b) - (a < b);
}

static int by_serial(const void *left, const void *right) {
  uint64_t a = ((const watched *)left)->serial, b = ((const watched *)right)->serial;
  return (a > b) - (a < b);
}

watched *watched_of(shadow *sh, const struct mosquitto *client) {
  if (sh->latest && sh->latest->client == client) return sh->latest;
  watched key; /* Only the field that is compared is set, since this runs for every message. */
  key.client = client;
  return sh->latest = tree_find(&key, &sh->by_client, by_client);
}

static size_t cost_of(const sighting *it) { return sizeof *it + BYTES_AROUND + strlen(it->text); }

static size_t cost_of_client(const watched *w) {
  return sizeof *w + strlen(w->id) + strlen(w->name) + strlen(w->address) + w->der_size;
}

static void free_sighting(sighting *it) {
  if (it && it->login) OPENSSL_cleanse(it->text, strlen(it->text));
  free(it);
}

static void forget_told(shadow *sh, watched *w) {
  for (int i = 0; i < 2; i++) forget_answers(sh->g, &w->told[i]);
  w->told_since = sh->now;
}

static void free_watched(shadow *sh, watched *w) {
  tdelete(w, &sh->by_serial, by_serial);
  forget_told(sh, w);
  free_sighting(w->login);
  OPENSSL_free(w->der);
  free(w->id);
  free(w->name);
  free(w->address);
  free(w);
}

static char *copy_of(const char *text) { return strdup(text ? text : ""); }

watched *start_watching(shadow *sh, const struct mosquitto *client) {
  watched *w = calloc(1, sizeof *w);
  if (!w) return NULL;
  *w = (watched){.client = client, .serial = ++sh->g->last_serial, .told_since = sh->now};
  link *lists[] = {&w->undecided,     &w->sightings,    &w->turn,        &w->told[0].exact,
                   &w->told[1].exact, &w->told[0].wide, &w->told[1].wide};
  for (size_t i = 0; i < 7; i++) list_init(lists[i]);
  w->id = copy_of(mosquitto_client_id(client));
  w->name = copy_of(mosquitto_client_username(client));
  w->address = copy_of(mosquitto_client_address(client));
  int size = certificate_of(sh->g, client, &w->der);
  w->der_size = size > 0 ? (size_t)size : 0;
  bool is_whole = w->id && w->name && w->address && size >= 0;
  if (is_whole && tsearch(w, &sh->by_serial, by_serial) && tsearch(w, &sh->by_client, by_client)) return w;
  free_watched(sh, w);
  return NULL;
}

void stop_watching(shadow *sh, watched *w) {
  tdelete(w, &sh->by_client, by_client);
  list_leave(&w->undecided);
  w->client = NULL;
  sh->latest = NULL;
  if (w->waiting > 0) sh->bytes += cost_of_client(w);
  else free_watched(sh, w);
}

/* Removes the first client's first sighting, and sends the client to the back of the line. */
static void finish_turn(shadow *sh) {
  watched *w = ITEM(list_shift(&sh->turns), watched, turn);
  sighting *it = ITEM(list_shift(&w->sightings), sighting, queued);
  sh->bytes -= cost_of(it);
  free_sighting(it);
  if (--w->waiting > 0) {
    list_append(&sh->turns, &w->turn);
  } else if (!w->client) {
    sh->bytes -= cost_of_client(w);
    free_watched(sh, w);
  }
}

void drop_watched(shadow *sh) {
  while (!list_empty(&sh->turns)) finish_turn(sh);
  while (sh->by_client) stop_watching(sh, *(watched **)sh->by_client);
}

static sighting *new_sighting(const char *text) {
  size_t size = strlen(text) + 1;
  sighting *it = malloc(sizeof *it + size);
  if (!it) return NULL;
  *it = (sighting){0};
  memcpy(it->text, text, size);
  return it;
}

sighting *new_login(const char *type, const char *password) {
  sighting *it = new_sighting(password ? password : "");
  if (it) it->login = type;
  return it;
}

/* Anyone can be refused at will, and a busy client is not to crowd out the quiet ones. */
static bool has_room(const shadow *sh, const watched *w, bool allowed) {
  return sh->bytes < (allowed && w->waiting < FAIR_SHARE ? MOST_BYTES : MOST_BYTES / 2);
}

static void enqueue(shadow *sh, watched *w, sighting *it, bool allowed) {
  it->allowed = allowed;
  list_append(&w->sightings, &it->queued);
  sh->bytes += cost_of(it);
  if (w->waiting++ == 0) list_append(&sh->turns, &w->turn);
}

void see_login(shadow *sh, watched *w, sighting *it, bool allowed) {
  if (it && has_room(sh, w, allowed)) {
    enqueue(sh, w, it, allowed);
  } else {
    free_sighting(it);
    sh->missed++;
  }
}

/* In `told`, LATER marks a topic that waits to be sent, and ALLOW one that needs no sending. */
void see_topic(shadow *sh, watched *w, action act, const char *topic, bool allowed) {
  bool is_stale = w->told_since < sh->changed_at || sh->now - w->told_since > TOLD_MS;
  if (is_stale && w->waiting == 0) forget_told(sh, w);
  if (recall(sh->g, &w->told[allowed], act, topic) != UNKNOWN) return;
  sighting *it = has_room(sh, w, allowed) ? new_sighting(topic) : NULL;
  if (!it) {
    sh->missed++;
    return;
  }
  it->act = act;
  if (w->waiting < MOST_INDEXED) remember(sh->g, &w->told[allowed], act, topic, false, LATER);
  enqueue(sh, w, it, allowed);
}

/* Takes a filter under which all is as in the sighting that the bridge has judged. */
static void take_scope(shadow *sh, const tg_field *fields) {
  watched *w = tree_find(&(watched){.serial = strtoull(fields[1].data, NULL, 10)}, &sh->by_serial, by_serial);
  if (!w || !strpbrk(fields[4].data, "+#")) return;
  session *told = &w->told[tg_is(fields[3], "allow")];
  for (action act = READ; act <= SUBSCRIBE; act++)
    if (tg_is(fields[2], ACTIONS[act]) && recall(sh->g, told, act, fields[4].data) != ALLOW)
      remember(sh->g, told, act, fields[4].data, true, ALLOW);
}

static void report_away(guard *g, const char *why) {
  if (!g->reported_away)
    mosquitto_log_printf(MOSQ_LOG_WARNING,
                         "tollgate: no bridge for shadow mode at %s (%s); nothing is compared until there is one",
                         g->path, why);
  g->reported_away = true;
}

void hear_in_shadow(void *context, const tg_message *message) {
  shadow *sh = context;
  tg_field type = message->fields[0];
  if (tg_is(type, "hello")) {
    mosquitto_log_printf(MOSQ_LOG_NOTICE, "tollgate: connected to the bridge, in shadow mode");
    sh->is_greeted = sh->must_tell_state = true;
    sh->g->reported_away = sh->was_refused = false;
    sh->changed_at = sh->now;
  } else if (tg_is(type, "refused")) {
    sh->g->reported_away = sh->was_refused;
    sh->was_refused = true;
    bool is_old = strstr(message->fields[1].data, "another version");
    report_away(sh->g, is_old ? "this one is too old for it, and must be upgraded" : message->fields[1].data);
    sh->g->connect_at = sh->now + AFTER_REFUSAL_MS;
  } else if (tg_is(type, "changed")) {
    sh->changed_at = sh->now;
  } else if (sh->unanswered > 0 && (tg_is(type, "judged") || tg_is(type, "unjudged"))) {
    sh->unanswered--;
    if (tg_is(type, "judged")) take_scope(sh, message->fields);
    else sh->missed++;
  }
}

static void send_sighting(shadow *sh, const watched *w, const sighting *it) {
  serial number;
  (void)snprintf(number.text, sizeof number.text, "%" PRIu64, w->serial);
  tg_field fields[] = {tg_text("seen"),
                       tg_text(number.text),
                       tg_text(it->login ? it->login : ACTIONS[it->act]),
                       tg_text(it->allowed ? "allow" : "deny"),
                       tg_text(w->address),
                       tg_text(w->id),
                       tg_text(w->name),
                       tg_text(it->text),
                       {(const char *)w->der, w->der_size}};
  if (tg_note(sh->g->bridge, fields, 9) == TG_OK) sh->unanswered++;
  else sh->missed++;
}

static void send_some(shadow *sh, int64_t quota) {
  for (int skipped = 0; skipped < MOST_SKIPPED_AT_ONCE && !list_empty(&sh->turns);) {
    watched *w = ITEM(sh->turns.after, watched, turn);
    sighting *it = ITEM(w->sightings.after, sighting, queued);
    session *told = &w->told[it->allowed];
    verdict known = it->login ? LATER : recall(sh->g, told, it->act, it->text);
    if (known == ALLOW) {
      skipped++;
    } else {
      bool is_full = sh->unanswered >= MOST_UNANSWERED || tg_unsent(sh->g->bridge) > TG_MAX_MESSAGE / 2;
      if (is_full || quota-- <= 0) return;
      if (known == UNKNOWN) remember(sh->g, told, it->act, it->text, false, ALLOW);
      send_sighting(sh, w, it);
    }
    finish_turn(sh);
  }
}

static void send_state(shadow *sh) {
  if (!sh->must_tell_state && sh->told_missed == sh->missed) return;
  if (tg_unsent(sh->g->bridge) > 0) return;
  char missed[24];
  (void)snprintf(missed, sizeof missed, "%" PRIu64, sh->missed);
  tg_field fields[] = {tg_text("state"), tg_text(missed), tg_text(is_2_0() ? "2.0" : "2.1"),
                       tg_text(sh->sees_logins ? "logins" : ""), tg_text(sh->sees_checks ? "checks" : "")};
  sh->must_tell_state = tg_note(sh->g->bridge, fields, 5) != TG_OK;
  sh->told_missed = sh->missed;
}

static void reconnect(shadow *sh) {
  guard *g = sh->g;
  sh->missed += sh->unanswered;
  sh->unanswered = 0;
  sh->is_greeted = false;
  if (sh->now < g->connect_at) return;
  g->connect_at = sh->now + RECONNECT_MS;
  tg_field greeting[] = {tg_text("mosquitto-shadow"), tg_text(g->tenant), tg_text(g->binds_id ? "bound" : ""),
                         tg_text(g->trusts_identities ? "trust" : "")};
  if (tg_start(g->bridge, greeting, 4) != TG_OK) report_away(g, tg_error(g->bridge));
}

static void warn_of_missed(shadow *sh) {
  if (sh->missed == sh->warned_missed || (sh->warned_at && sh->now - sh->warned_at < WARNING_MS)) return;
  mosquitto_log_printf(MOSQ_LOG_WARNING, "tollgate: %" PRIu64 " logins and topics have not been compared",
                       sh->missed);
  sh->warned_missed = sh->missed;
  sh->warned_at = sh->now;
}

void tell_bridge(shadow *sh) {
  guard *g = sh->g;
  int64_t quota = SENT_PER_MS * (sh->now - g->polled_at);
  if (sh->now - g->polled_at < POLL_MS) return;
  g->polled_at = sh->now;
  if (tg_poll(g->bridge) == TG_CLOSED) reconnect(sh);
  if (sh->is_greeted) {
    send_state(sh);
    send_some(sh, quota < MOST_SENT_AT_ONCE ? quota : MOST_SENT_AT_ONCE);
  }
  if (tg_unsent(g->bridge) > 0) tg_poll(g->bridge);
  warn_of_missed(sh);
}
