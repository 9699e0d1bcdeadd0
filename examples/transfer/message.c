/* Messages between the parties, and the deaths that --kill asks for. */
#include "transfer.h"

#include <signal.h>
#include <sys/socket.h>

static void take_step(struct party *party)
{
    if (party->steps_to_live > 0 && --party->steps_to_live == 0)
        raise(SIGKILL);
}

sh_status message_send(struct party *party, int socket, const struct message *message)
{
    take_step(party);
    if (send(socket, message, sizeof *message, MSG_NOSIGNAL) != sizeof *message)
        return EXAMPLE_FAIL(SH_IO, "the other party has gone");
    return SH_OK;
}

sh_status message_receive(struct party *party, int socket, struct message *message)
{
    if (recv(socket, message, sizeof *message, 0) != sizeof *message)
        return EXAMPLE_FAIL(SH_IO, "the other party has gone");
    message->name[NAME_BYTES - 1] = '\0';
    take_step(party);
    return SH_OK;
}
