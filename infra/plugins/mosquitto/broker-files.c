/* Finds whether the broker has a password_file and an acl_file, which Mosquitto does not tell a plugin.
 * It must be known, since a plugin that listens to a check which no file then answers changes that answer.
 * Whatever is in doubt counts as absent, and the plugin then sees less. */
#include <glob.h>
#include <limits.h>
#include <stdio.h>

#include "shadow.h"

typedef struct {
  broker_files files;
  bool is_per_listener;
  glob_t included;
} reading;

/* Gives the -c of the broker's command line, for the caller to free. */
static char *configuration_path(void) {
  FILE *arguments = fopen("/proc/self/cmdline", "re");
  if (!arguments) return NULL;
  char *word = NULL, *path = NULL;
  size_t room = 0;
  for (bool is_path = false; getdelim(&word, &room, 0, arguments) > 0;) {
    if (is_path) {
      free(path);
      path = strdup(word);
    }
    is_path = !is_path && (strcmp(word, "-c") == 0 || strcmp(word, "--config-file") == 0);
  }
  free(word);
  (void)fclose(arguments);
  return path;
}

static void include(reading *r, const char *folder) {
  char pattern[PATH_MAX];
  int size = snprintf(pattern, sizeof pattern, "%s/*.conf", folder);
  bool is_plain = size > 0 && size < PATH_MAX && !strpbrk(folder, "*?[\\");
  int flags = GLOB_ERR | (r->included.gl_pathc > 0 ? GLOB_APPEND : 0);
  /* NOLINTNEXTLINE(concurrency-mt-unsafe): that concerns only the expansion of a tilde. */
  int code = is_plain ? glob(pattern, flags, NULL, &r->included) : GLOB_ABORTED;
  if (code != 0 && code != GLOB_NOMATCH) r->files.is_known = false;
}

static void read_file(reading *r, const char *path, bool is_main) {
  FILE *file = path ? fopen(path, "re") : NULL;
  if (!file) {
    r->files.is_known = false;
    return;
  }
  char *line = NULL;
  size_t room = 0;
  while (getline(&line, &room, file) > 0) {
    char *rest = NULL;
    const char *key = strtok_r(line, " \r\n", &rest), *value = strtok_r(NULL, " \t\r\n", &rest);
    if (!key || !value) continue;
    if (strcmp(key, "password_file") == 0) r->files.has_passwords = true;
    if (strcmp(key, "acl_file") == 0) r->files.has_acl = true;
    if (strcmp(key, "per_listener_settings") == 0) r->is_per_listener |= strcmp(value, "true") == 0;
    if (strcmp(key, "include_dir") == 0 && is_main) include(r, value);
  }
  free(line);
  (void)fclose(file);
}

broker_files read_broker_files(void) {
  reading r = {.files.is_known = true};
  char *path = configuration_path();
  read_file(&r, path, true);
  free(path);
  for (size_t i = 0; i < r.included.gl_pathc; i++) read_file(&r, r.included.gl_pathv[i], false);
  if (r.included.gl_pathc > 0) globfree(&r.included);
  /* With settings for each listener, the files may be those of another one. */
  return r.files.is_known && !r.is_per_listener ? r.files : (broker_files){0};
}
