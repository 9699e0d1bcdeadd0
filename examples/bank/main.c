/* The bank's command line. Receipts go to standard output, and progress to standard error. */
#include "bank.h"

#include <inttypes.h>
#include <string.h>

static const char usage[] =
    "usage: bank run [--flag=value ...] DIR     make transfers, and print a receipt for each\n"
    "       bank audit [--flag=value ...] DIR   exit with 1 unless the books balance\n\n"
    "Kill a run at any moment: the audit finds every receipt, and no half of a transfer.\n\n"
    "  --threads=N     tellers (8)\n"
    "  --transfers=N   transfers by each teller, or 0 to go on until killed (1000)\n"
    "  --accounts=N    accounts of a new bank (100)\n"
    "  --receipts=FILE the output of earlier runs, for the audit to check\n";

struct request {
    bool is_audit;
    struct business business;
    const char *receipts_path;
};

static sh_status serve(sh_heap *heap, void *arg)
{
    const struct request *request = arg;
    uint64_t log_bytes, undone;
    TRY(sh_stat(heap, "recovery.log_bytes", &log_bytes));
    TRY(sh_stat(heap, "recovery.undone", &undone));
    fprintf(stderr, "open: read %" PRIu64 " bytes of log, rolled back %" PRIu64 " transactions\n",
            log_bytes, undone);
    return request->is_audit ? bank_audit(heap, request->receipts_path)
                             : bank_run(heap, &request->business);
}

int main(int argc, char **argv)
{
    struct request request = {
        .business = {.account_count = 100, .thread_count = 8, .transfers_each = 1000},
    };
    const struct flag flags[] = {
        {"--threads", .number = &request.business.thread_count, .least = 1, .most = TELLER_COUNT},
        {"--transfers", .number = &request.business.transfers_each, .most = INT64_MAX},
        {"--accounts", .number = &request.business.account_count, .least = 2, .most = 10000000},
        {"--receipts", .text = &request.receipts_path},
        {0},
    };
    struct example example = {.name = "bank", .usage = usage, .flags = flags};
    example_parse(&example, argc, argv);
    if (example.operand_count != 2)
        example_misused(&example, "name a command and a heap directory");
    request.is_audit = strcmp(example.operands[0], "audit") == 0;
    if (!request.is_audit && strcmp(example.operands[0], "run") != 0)
        example_misused(&example, "the commands are run and audit");

    fputs("opening the heap\n", stderr);
    return example_run(&example, example.operands[1], request.is_audit ? "create=off" : "", serve,
                       &request);
}
