/* Two-phase commit between two banks, each a process with a heap of its own, and a coordinator.
 *
 * DECIDED  A transfer has happened once the coordinator's heap says so. A bank is told to commit
 *          only after that, and one that is in doubt about anything else is told to abort.
 * KEPT     A decision is dropped only when neither bank can be in doubt about it.
 */
#ifndef EXAMPLES_TRANSFER_TRANSFER_H
#define EXAMPLES_TRANSFER_TRANSFER_H

#include "../example.h"

enum { EAST, WEST, BANKS, OPENING_BALANCE = 1000, NAME_BYTES = 32 };

enum request { PREPARE, COMMIT, ABORT, NAME_A_DOUBT, TELL_BALANCE, GOODBYE };

/* A bank answers each request with the same message, filled in. */
struct message {
    int32_t request;
    int32_t agreed; /* the vote on PREPARE */
    int64_t amount;
    char name[NAME_BYTES];
};

struct party {
    int sockets[BANKS]; /* a bank has only the first, to the coordinator */
    uint64_t transfers;
    uint64_t steps_to_live; /* 0 for no limit */
};

/* Each is one step. SH_IO if the other party has gone. */
sh_status message_send(struct party *party, int socket, const struct message *message);
sh_status message_receive(struct party *party, int socket, struct message *message);

/* context is the struct party. */
sh_status bank_serve(sh_heap *heap, void *context);
sh_status coordinator_run(sh_heap *heap, void *context);

#endif
