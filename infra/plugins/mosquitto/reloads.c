/* Foresees which files the broker will have after a reload. Mosquitto 2.0 carries on without a file that it
 * cannot load, and with its old configuration if the new one has a fault, and tells a plugin of neither. */
#include "shadow.h"

static bool is_acl_line(char *line) {
  if (line[0] == '#') return true;
  const char *rest = NULL, *topic = NULL, *kind = split_line(line, &rest);
  if (!kind[0]) return true;
  if (!rest[0]) return false;
  if (strcmp(kind, "user") == 0) return true;
  if (strcmp(kind, "topic") != 0 && strcmp(kind, "pattern") != 0) return false;
  const char *first = split_line(line + (rest - line), &topic);
  bool is_access = strcmp(first, "read") == 0 || strcmp(first, "write") == 0 ||
                   strcmp(first, "readwrite") == 0 || strcmp(first, "deny") == 0;
  if (topic[0] && !is_access) return false;
  return mosquitto_sub_topic_check && mosquitto_sub_topic_check(topic[0] ? topic : first) == MOSQ_ERR_SUCCESS;
}

/* One bad line fails a whole acl_file. In a password_file it is passed over. */
static bool will_load(const char *path, bool is_acl) {
  if (!path[0]) return true;
  FILE *file = open_plain(path);
  if (!file) return false;
  char *line = NULL;
  size_t room = 0;
  bool is_sound = true;
  while (is_acl && is_sound && getline(&line, &room, file) > 0) is_sound = is_acl_line(line);
  free(line);
  (void)fclose(file);
  return is_sound;
}

static void see_less(const char *until) {
  mosquitto_log_printf(MOSQ_LOG_WARNING, "tollgate: shadow mode sees less until %s", until);
}

bool will_keep_files(broker_files *files) {
  broker_files named;
  read_broker_files(&named);
  if (strcmp(named.passwords, files->passwords) != 0 || strcmp(named.acl, files->acl) != 0) {
    see_less("a restart, since the broker's configuration no longer names the same files");
    *files = (broker_files){0};
    return false;
  }
  if (will_load(files->passwords, false) && will_load(files->acl, true)) return true;
  see_less("the next reload, since the password_file or the acl_file cannot be loaded");
  return false;
}
