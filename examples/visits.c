/* The shortest whole program: remembers when it was run, in a list that outlives it. */
#include <stableheap.h>

#include <string.h>
#include <time.h>

struct visit {
    int64_t time_s;
    sh_ref earlier;
};

static const sh_field visit_fields[] = {
    SH_FIELD(struct visit, time_s),
    SH_FIELD(struct visit, earlier),
};
static const sh_type visit_type = SH_TYPE("visit", struct visit, visit_fields);

/* A call that fails dooms the transaction, so only the pointers need checking. */
static sh_status sign_in(sh_txn *txn, void *count)
{
    sh_ref ref;
    struct visit *now = sh_new(txn, &visit_type, 1, &ref);
    if (!now)
        return sh_txn_status(txn);
    now->time_s = time(NULL);
    sh_root_get(txn, SH_STABLE, "latest", &now->earlier);
    sh_root_set(txn, SH_STABLE, "latest", ref); /* what a stable root reaches is durable */

    size_t length = 0;
    for (const struct visit *at = now; at; at = sh_read(txn, &visit_type, at->earlier))
        length++;
    *(size_t *)count = length;
    return SH_OK;
}

static int fail(int exit_status)
{
    fprintf(stderr, "visits: %s\n", sh_last_error());
    return exit_status;
}

int main(int argc, char **argv)
{
    char options[SH_OPTIONS_BYTES];
    if (sh_options_take_any(&argc, argv, options, sizeof options) != SH_OK)
        return fail(2);
    if (argc != 2 || argv[1][0] == '-') {
        bool asked = argc == 2 && strcmp(argv[1], "--help") == 0;
        fputs("usage: visits [--option=value ...] DIR\n\n", asked ? stdout : stderr);
        sh_options_help(asked ? stdout : stderr);
        return asked ? 0 : 2;
    }

    sh_heap *heap;
    size_t count;
    if (sh_open(argv[1], options, &heap) || sh_transact(heap, 0, sign_in, &count))
        return fail(1);
    printf("visit %zu\n", count);
    return sh_close(heap) == SH_OK ? 0 : fail(1);
}
