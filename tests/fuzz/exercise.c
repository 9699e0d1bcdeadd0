/* Opens, verifies, reads, changes, collects and closes a specimen, or runs a command on it. */
#include "fuzz/exercise.h"

#include "cli/command.h"
#include "cli/text/output.h"
#include "fuzz/specimen.h"

enum { WORDS_MAX = 3, CURSOR_STEPS_MAX = 10000 };

static void note(struct sticky *first, sh_status status)
{
    /* The disk works, so it must not get the blame. */
    REQUIRE(status != SH_IO && status != SH_DEADLOCK);
    REQUIRE(status == SH_OK || status == SH_NOT_FOUND || status_message()[0] != '\0');
    sticky_keep(first, status);
    status_describe("%s", "");
}

static sh_ref root(sh_txn *txn, const char *name)
{
    sh_ref ref;
    sh_root_get(txn, SH_STABLE, name, &ref);
    return ref;
}

/* All that a call hands out must be readable. */
static void read_whole(sh_txn *txn, const sh_type *type, sh_ref ref)
{
    const volatile uint8_t *bytes = sh_read(txn, type, ref);
    size_t size_bytes = bytes ? sh_count(txn, ref) * type->size_bytes : 0;
    for (size_t i = 0; i < size_bytes; i += 1024)
        (void)bytes[i];
    if (size_bytes > 0)
        (void)bytes[size_bytes - 1];
}

static sh_status ignore_name(const char *name, void *context)
{
    (void)context;
    REQUIRE(strlen(name) <= SH_KEY_MAX_BYTES);
    return SH_OK;
}

static sh_status read_cells(sh_txn *txn, void *context)
{
    struct cell cell = {.next = root(txn, "list")};
    for (unsigned i = 0; i < LIST_CELLS && !sh_is_null(cell.next); i++) {
        read_whole(txn, &cell_type, cell.next);
        TRY(sh_load(txn, &cell_type, cell.next, 0, 1, &cell));
    }
    read_whole(txn, &wide_cell_type, root(txn, "shapes"));
    read_whole(txn, &wide_cell_type, root(txn, "loser"));
    return sh_list_roots(txn, SH_STABLE, ignore_name, context);
}

static sh_status read_arrays(sh_txn *txn, void *context)
{
    (void)context;
    sh_ref ref;
    read_whole(txn, &sh_string_type, root(txn, "text"));
    read_whole(txn, &sh_byte_type, root(txn, "blob"));
    sh_load(txn, &sh_ref_type, root(txn, "fan"), 2100, 1, &ref);
    read_whole(txn, &cell_type, ref);
    read_whole(txn, &sh_ref_type, root(txn, "fan"));
    sh_vector_get(txn, root(txn, "vector"), 0, &ref);
    return sh_vector_get(txn, root(txn, "vector"), VECTOR_ITEMS - 1, &ref);
}

static sh_status read_map(sh_txn *txn, void *name)
{
    sh_ref map = root(txn, name), value;
    sh_cursor cursor;
    size_t count, steps = 0;
    char key[SH_KEY_MAX_BYTES];
    sh_map_count(txn, map, &count);
    for (sh_status at = sh_map_first(txn, map, &cursor); at == SH_OK;
         at = sh_map_next(txn, &cursor))
        REQUIRE(steps++ < CURSOR_STEPS_MAX && cursor.length <= SH_KEY_MAX_BYTES);
    for (sh_status at = sh_map_last(txn, map, &cursor); at == SH_OK;
         at = sh_map_previous(txn, &cursor))
        REQUIRE(steps++ < CURSOR_STEPS_MAX && cursor.length <= SH_KEY_MAX_BYTES);
    return sh_map_get(txn, map, key, specimen_key(1, key), &value);
}

/* Enough to split nodes, and then to merge them. */
static sh_status change_map(sh_txn *txn, void *name)
{
    sh_ref map = root(txn, name);
    char key[SH_KEY_MAX_BYTES];
    for (unsigned i = 0; i < MAP_KEYS / 2; i++)
        sh_map_put(txn, map, key, specimen_key(3 * i + 1, key) - 1, map);
    for (unsigned i = 0; i < MAP_KEYS; i++) {
        sh_map_delete(txn, map, key, specimen_key(i, key));
        sh_map_delete(txn, map, key, specimen_key(i, key) - 1);
    }
    return SH_OK;
}

static sh_status change_objects(sh_txn *txn, void *context)
{
    (void)context;
    sh_ref text, vector = root(txn, "vector"), popped;
    sh_new_string(txn, "fresh", &text);
    sh_root_set(txn, SH_STABLE, "text", SH_NULL);
    sh_root_set(txn, SH_STABLE, "fresh", text);
    sh_write(txn, &wide_cell_type, root(txn, "list"));
    sh_write(txn, &sh_byte_type, root(txn, "blob"));
    sh_store(txn, &sh_ref_type, root(txn, "fan"), 2800, 1, &text);
    sh_vector_push(txn, vector, text);
    for (unsigned i = 0; i < 8; i++)
        sh_vector_pop(txn, vector, &popped);
    return sh_vector_set(txn, vector, 1, text);
}

static void read_all(sh_heap *heap, struct sticky *first)
{
    note(first, sh_transact(heap, SH_READ_ONLY, read_cells, NULL));
    note(first, sh_transact(heap, SH_READ_ONLY, read_arrays, NULL));
    note(first, sh_transact(heap, SH_READ_ONLY, read_map, "map"));
    note(first, sh_transact(heap, SH_READ_ONLY, read_map, "small map"));
}

static void change_all(sh_heap *heap, struct sticky *first)
{
    sh_txn *txn;
    note(first, sh_list_prepared(heap, ignore_name, NULL));
    if (sh_resume_prepared(heap, "in doubt", &txn) == SH_OK)
        note(first, sh_abort(txn));
    note(first, sh_transact(heap, 0, change_objects, NULL));
    note(first, sh_transact(heap, 0, change_map, "map"));
    note(first, sh_transact(heap, 0, change_map, "small map"));
}

static void use(enum manner manner, struct sticky *first)
{
    static const char *const options[MANNER_TOOLS] = {SPECIMEN_OPTIONS, SPECIMEN_OPTIONS,
                                                      SPECIMEN_OPTIONS ",barrier=software",
                                                      SPECIMEN_OPTIONS ",read-only=on"};
    sh_heap *heap;
    note(first, sh_open(SPECIMEN_PATH, options[manner], &heap));
    if (!heap)
        return;
    note(first, sh_verify(heap));
    if (manner == MANNER_COLLECT_FIRST)
        note(first, sh_collect(heap));
    read_all(heap, first);
    if (manner != MANNER_READ_ONLY)
        change_all(heap, first);
    if (manner == MANNER_READ_FIRST)
        note(first, sh_collect(heap));
    note(first, sh_close(heap));
}

struct command_line {
    const struct command *command;
    char *words[WORDS_MAX];
};

/* A command's exit status does not say which failure it met. */
static sh_status run_command(const struct command_line *line)
{
    static FILE *nowhere;
    if (!nowhere)
        nowhere = fopen("/dev/null", "we");
    REQUIRE(nowhere);
    char *words[WORDS_MAX + 3] = {SPECIMEN_PATH, "--background=off", "--lock-timeout=0"};
    int count = 3;
    for (size_t i = 0; i < WORDS_MAX && line->words[i]; i++)
        words[count++] = line->words[i];
    struct invocation call;
    MUST(invocation_parse(&call, line->command, count, words));

    output_redirect(nowhere);
    enum exit_code code = line->command->run(&call);
    REQUIRE(code != EXIT_USAGE);
    return code == EXIT_OK ? SH_OK : SH_CORRUPT;
}

sh_status exercise_heap(unsigned manner)
{
    static const struct command_line tools[] = {{&check_command, {NULL}},
                                                {&stat_command, {NULL}},
                                                {&dump_command, {"--salvage"}},
                                                {&dump_command, {"--dot"}},
                                                {&prepared_command, {NULL}}};
    if (manner % MANNER_COUNT == MANNER_TOOLS)
        return run_command(&tools[manner / MANNER_COUNT % COUNT_OF(tools)]);
    struct sticky first = {0};
    use(manner % MANNER_COUNT, &first);
    return sticky_check(&first);
}

/* The index is LMDB's, which cannot use the simulated disk. */
sh_status exercise_log_command(unsigned manner)
{
    static const struct command_line lines[] = {
        {&log_command, {NULL}},
        {&log_command, {"--json"}},
        {&log_command, {"--explain"}},
        {&log_command, {"--html", "--no-index"}},
        {&log_command, {"--object=8", "--no-index"}},
        {&log_command, {"--full", "--since=@1", "--no-index"}},
        {&log_command, {"--summary"}}};
    return run_command(&lines[manner % COUNT_OF(lines)]);
}
