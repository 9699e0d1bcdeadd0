/* Starts the three parties, and waits for them. When one goes the others stop, and the next run
 * settles what was left in doubt. */
#include "transfer.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { COORDINATOR = BANKS, PARTIES };

static const char *const names[PARTIES] = {"east", "west", "coordinator"};

static const char usage[] =
    "usage: transfer [FLAGS] DIR\n"
    "Moves money between two banks by two-phase commit. The banks and the coordinator are\n"
    "three processes, with a heap each in DIR. Kill any of them, and run it again.\n\n"
    "  --transfers=N   how many to try (100); 0 only settles doubts and checks the balances\n"
    "  --kill=PARTY    east, west or coordinator kills itself ...\n"
    "  --step=N        ... as it sends or receives its Nth message (1)\n";

static uint64_t transfers = 100, fatal_step = 1;
static const char *victim = "";

static const struct flag flags[] = {
    {.name = "--transfers", .number = &transfers, .most = UINT64_MAX},
    {.name = "--kill", .text = &victim},
    {.name = "--step", .number = &fatal_step, .least = 1, .most = UINT64_MAX},
    {0},
};

static _Noreturn void give_up(const char *action)
{
    fprintf(stderr, "transfer: cannot %s: %s\n", action, strerror(errno));
    exit(EXIT_FAILURE);
}

/* Each end of a socket stays open in one process, so that a death is seen at the other end. */
static int play(struct example *example, unsigned role, int pairs[BANKS][2])
{
    struct party party = {.transfers = transfers,
                          .steps_to_live = strcmp(victim, names[role]) == 0 ? fatal_step : 0};
    for (unsigned bank = 0; bank < BANKS; bank++) {
        if (role == COORDINATOR)
            party.sockets[bank] = pairs[bank][0];
        else
            close(pairs[bank][0]);
        if (role == bank)
            party.sockets[0] = pairs[bank][1];
        else
            close(pairs[bank][1]);
    }

    char dir[PATH_MAX + NAME_BYTES];
    snprintf(dir, sizeof dir, "%s/%s", example->operands[0], names[role]);
    example->name = names[role];
    return example_run(example, dir, "", role == COORDINATOR ? coordinator_run : bank_serve,
                       &party);
}

static void start_parties(struct example *example, pid_t pids[PARTIES])
{
    int pairs[BANKS][2];
    for (unsigned bank = 0; bank < BANKS; bank++)
        if (socketpair(AF_UNIX, SOCK_SEQPACKET, 0, pairs[bank]) != 0)
            give_up("make a socket");

    for (unsigned role = 0; role < PARTIES; role++) {
        pids[role] = fork();
        if (pids[role] < 0)
            give_up("start a process");
        if (pids[role] == 0)
            exit(play(example, role, pairs));
    }
    for (unsigned bank = 0; bank < BANKS; bank++) {
        close(pairs[bank][0]);
        close(pairs[bank][1]);
    }
    for (unsigned role = 0; role < PARTIES; role++)
        printf("%s is process %d\n", names[role], pids[role]);
    fflush(stdout);
}

static bool ends_well(unsigned role, pid_t pid)
{
    int status;
    if (waitpid(pid, &status, 0) != pid)
        give_up("wait for a process");
    if (WIFSIGNALED(status))
        fprintf(stderr, "%s was killed; run again to recover\n", names[role]);
    return status == 0;
}

int main(int argc, char **argv)
{
    struct example example = {.name = "transfer", .usage = usage, .flags = flags};
    example_parse(&example, argc, argv);
    if (example.operand_count != 1)
        example_misused(&example, "name one directory");

    bool is_known = victim[0] == '\0';
    for (unsigned role = 0; role < PARTIES; role++)
        is_known |= strcmp(victim, names[role]) == 0;
    if (!is_known)
        example_misused(&example, "--kill takes east, west or coordinator");
    if (mkdir(example.operands[0], 0777) != 0 && errno != EEXIST)
        give_up("make the directory");

    pid_t pids[PARTIES];
    start_parties(&example, pids);
    bool ok = true;
    for (unsigned role = 0; role < PARTIES; role++)
        ok &= ends_well(role, pids[role]);
    return ok ? EXIT_SUCCESS : EXIT_FAILURE;
}
