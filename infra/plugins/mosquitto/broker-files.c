/* Finds the broker's password_file and acl_file, which Mosquitto does not tell a plugin.
 * They must be known, since a plugin that listens to a check which no file then answers changes that answer.
 * Whatever is in doubt counts as absent, and the plugin then sees less. */
#include <dirent.h>
#include <sys/stat.h>

#include "shadow.h"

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

FILE *open_plain(const char *path) {
  struct stat about;
  return path && stat(path, &about) == 0 && S_ISREG(about.st_mode) ? fopen(path, "re") : NULL;
}

char *split_line(char *line, const char **rest) {
  static const char SPACE[] = " \t\r\n\v\f";
  for (size_t end = strlen(line); end > 0 && strchr(SPACE, line[end - 1]);) line[--end] = 0;
  char *word = line + strspn(line, " "), *after = word + strcspn(word, " ");
  *rest = after + strspn(after, SPACE);
  *after = 0;
  return word;
}

/* Which of two lines counts depends on the order of the included files. */
static bool take_path(char path[PATH_MAX], const char *given) {
  return !path[0] && snprintf(path, PATH_MAX, "%s", given) < PATH_MAX;
}

static bool read_folder(broker_files *files, const char *path);

static bool read_file(broker_files *files, const char *path, bool is_main) {
  FILE *file = open_plain(path);
  if (!file) return false;
  char *line = NULL;
  size_t room = 0;
  bool is_known = true;
  while (is_known && getline(&line, &room, file) > 0) {
    const char *value = NULL, *key = split_line(line, &value);
    if (strcmp(key, "password_file") == 0) is_known = take_path(files->passwords, value);
    if (strcmp(key, "acl_file") == 0) is_known = take_path(files->acl, value);
    if (strcmp(key, "include_dir") == 0 && is_main) is_known = read_folder(files, value);
    /* With settings for each listener, the files may be those of another one. */
    if (strcmp(key, "per_listener_settings") == 0) is_known = value[0] == 'f' || value[0] == '0';
  }
  free(line);
  (void)fclose(file);
  return is_known;
}

static bool read_folder(broker_files *files, const char *path) {
  DIR *folder = opendir(path);
  if (!folder) return false;
  bool is_known = true;
  /* NOLINTNEXTLINE(concurrency-mt-unsafe): no other thread has this stream. */
  for (const struct dirent *entry; is_known && (entry = readdir(folder));) {
    const char *end = strrchr(entry->d_name, '.');
    if (!end || end == entry->d_name || strcmp(end, ".conf") != 0) continue;
    char file[PATH_MAX];
    is_known = snprintf(file, sizeof file, "%s/%s", path, entry->d_name) < PATH_MAX &&
               read_file(files, file, false);
  }
  (void)closedir(folder);
  return is_known;
}

bool read_broker_files(broker_files *files) {
  *files = (broker_files){0};
  char *path = configuration_path();
  bool is_known = read_file(files, path, true);
  free(path);
  if (!is_known) *files = (broker_files){0};
  return is_known;
}
