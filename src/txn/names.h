/* Names of roots and of prepared transactions. */
#ifndef TXN_NAMES_H
#define TXN_NAMES_H

#include "base/status.h"

enum { NAME_MAX_BYTES = 1024 };

/* Copies a program's name, which may point into the heap, before any latch is taken. */
sh_status name_take(const char *what, const char *name, char to[NAME_MAX_BYTES + 1]);

/* Copies of names, gathered to be shown in order. All zero is empty. */
struct name_list {
    char **items;
    size_t count, capacity;
};

sh_status name_list_add(struct name_list *list, const char *name);

/* If status is SH_OK, visits the names in order. Frees the list either way. */
sh_status name_list_finish(struct name_list *list, sh_status status, sh_name_visitor visit,
                           void *arg);

#endif
