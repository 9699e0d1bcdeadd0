/* stableheap load
 *
 * A new heap is built in a directory that is marked as unfinished, as a restored one is. So after a
 * failure or a crash at any moment, the directory holds the whole heap or no heap.
 */
#include "api/engine.h"
#include "backup/destination.h"
#include "cli/dump_format/loader.h"
#include "cli/existing.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"
#include "log/control.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

/* Builds the heap with archiving off, so that a load that fails leaves nothing in the archive. */
static sh_status build(const struct invocation *call, FILE *dump, struct load_totals *totals)
{
    struct options options = call->options;
    options.create = true;
    options.gc = GC_MANUAL;
    options.archive[0] = '\0';
    sh_heap *heap;
    TRY(engine_open(call->operands[0], &options, true, &heap));
    return existing_heap_close(heap, load_into(heap, dump, totals));
}

/* Removes the mark that says that the heap is unfinished. With --archive, the heap is opened with
 * the archive first, so that an unusable archive fails the load. No background thread runs, so
 * nothing is archived until the close, which comes after the mark has gone. */
static sh_status publish(const struct invocation *call, const struct dir *target)
{
    if (!call->options.archive[0])
        return destination_publish(target);
    struct options options = call->options;
    options.gc = GC_MANUAL;
    options.background = false;
    sh_heap *heap;
    TRY(engine_open(call->operands[0], &options, true, &heap));
    sh_status status = destination_publish(target);
    if (status == SH_OK)
        return sh_close(heap);
    engine_free(heap);
    return status;
}

static sh_status load_new(const struct invocation *call, FILE *dump, struct load_totals *totals)
{
    struct dir target;
    TRY(destination_claim(&target, call->operands[0], NULL));
    sh_status status = build(call, dump, totals);
    if (status == SH_OK)
        status = publish(call, &target);
    if (status != SH_OK)
        status = destination_discard(&target, status);
    dir_close(&target);
    return status;
}

static sh_status replace(const struct invocation *call, FILE *dump, struct load_totals *totals)
{
    const char *path = call->operands[0];
    sh_heap *heap;
    if (!flag_given(call, "replace"))
        return FAIL(SH_INVALID, "%s holds a heap already; --replace overwrites its contents", path);
    TRY(existing_heap_open(call, path, TO_WRITE, &heap));
    if (txn_table_stats(heap->txns).prepared == 0)
        return existing_heap_close(heap, load_into(heap, dump, totals));
    return existing_heap_close(
        heap, FAIL(SH_BUSY,
                   "%s has transactions in doubt; settle them with \"stableheap prepared\"", path));
}

static bool has_file(const struct dir *dir, const char *name)
{
    return faccessat(dir->fd, name, F_OK, 0) == 0;
}

static sh_status load(const struct invocation *call, FILE *dump, struct load_totals *totals)
{
    const char *path = call->operands[0];
    bool existed = access(path, F_OK) == 0;
    struct dir dir;
    TRY(dir_open(&dir, path, call->options.create));
    bool has_heap = has_file(&dir, CONTROL_NAME) && !has_file(&dir, UNFINISHED_NAME);
    dir_close(&dir);
    if (has_heap)
        return replace(call, dump, totals);
    sh_status status = load_new(call, dump, totals);
    if (status != SH_OK && status != SH_BUSY && !existed)
        (void)rmdir(path);
    return status;
}

static sh_status load_file(const struct invocation *call, const char *name,
                           struct load_totals *totals)
{
    FILE *dump = fopen(name, "re");
    if (!dump)
        return FAIL(SH_IO, "%s: cannot open the dump: %s", name, errno_text(errno));
    sh_status status = load(call, dump, totals);
    (void)fclose(dump);
    return status;
}

static enum exit_code run(const struct invocation *call)
{
    const char *name = call->operands[1];
    bool uses_stdin = !name || strcmp(name, "-") == 0;
    if (uses_stdin && isatty(STDIN_FILENO))
        return USAGE(call, "load reads a dump from FILE, or from standard input, which is a "
                           "terminal");
    if (call->options.read_only)
        return USAGE(call, "load changes the heap, and read-only is on");
    struct load_totals totals = {0};
    sh_status status = uses_stdin ? load(call, stdin, &totals) : load_file(call, name, &totals);
    if (status != SH_OK)
        return report_status(status);
    if (call->json) {
        json_write_begin();
        json_write_u64("objects", totals.objects);
        json_write_u64("roots", totals.roots);
        json_write_u64("losses", totals.losses);
        json_write_end();
        return EXIT_OK;
    }
    print("loaded %s object%s under %s root%s\n", human_count(totals.objects).text,
          plural(totals.objects), human_count(totals.roots).text, plural(totals.roots));
    if (totals.losses > 0)
        print("the dump is a salvage, and has %s \"lost\" line%s\n",
              human_count(totals.losses).text, plural(totals.losses));
    return EXIT_OK;
}

static const struct flag flags[] = {
    {"replace", NULL, "if DIR holds a heap, replace all of its contents"},
    {0},
};

const struct command load_command = {
    .name = "load",
    .summary = "make a heap from a dump",
    .operands = "DIR [FILE]",
    .help = "Makes a heap in a new or empty directory, from the dump in FILE or on standard\n"
            "input. It is all or nothing: a dump with anything wrong gets a message with the\n"
            "line, and leaves no heap. The whole graph is in memory until it commits.\n",
    .example = "  stableheap load copy.heap bank.jsonl\n",
    .flags = flags,
    .options = WRITER_OPTIONS,
    .run = run,
};
