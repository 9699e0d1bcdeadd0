/* Each command is the body of one transaction, and its argument is a struct request.
 *
 * They hold SH_LOCK_HEAP, so they cannot deadlock and be run again: they may print as they go.
 */
#ifndef EXAMPLES_WORDNET_COMMANDS_H
#define EXAMPLES_WORDNET_COMMANDS_H

#include "graph.h"

struct request {
    char **operands;  /* those after the heap's directory */
    struct data data; /* for load and verify */
};

sh_status wordnet_load(sh_txn *txn, void *arg);
sh_status wordnet_add(sh_txn *txn, void *arg);
sh_status wordnet_verify(sh_txn *txn, void *arg);
sh_status wordnet_senses(sh_txn *txn, void *arg);
sh_status wordnet_hypernyms(sh_txn *txn, void *arg);
sh_status wordnet_path(sh_txn *txn, void *arg);

#endif
