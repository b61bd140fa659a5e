/* A ring of links that live inside their items. A link that is in no list points to itself. */
#ifndef TOLLGATE_LIST_H
#define TOLLGATE_LIST_H

#include <stdbool.h>
#include <stddef.h>

typedef struct link {
  struct link *before, *after;
} link;

#define ITEM(at, type, member) ((type *)(void *)((char *)(at)-offsetof(type, member)))
#define EACH(at, list) for (link * (at) = (list)->after; (at) != (list); (at) = (at)->after)
/* The body may take `at` out of the list, or free it. */
#define EACH_LEAVING(at, list)                                                                     \
  for (link * (at) = (list)->after, *next = (at)->after; (at) != (list); (at) = next, next = next->after)

static inline void list_init(link *it) { it->before = it->after = it; }
static inline bool list_empty(const link *list) { return list->after == list; }

static inline void list_leave(link *it) {
  it->before->after = it->after;
  it->after->before = it->before;
  list_init(it);
}

/* Takes the first link out of a list that has one. */
static inline link *list_shift(link *list) {
  link *first = list->after;
  list->after = first->after;
  list->after->before = list;
  list_init(first);
  return first;
}

static inline void list_append(link *list, link *it) {
  *it = (link){list->before, list};
  list->before->after = it;
  list->before = it;
}

static inline void list_move(link *list, link *it) {
  list_leave(it);
  list_append(list, it);
}

#endif
