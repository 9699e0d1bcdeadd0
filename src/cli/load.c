/* stableheap load
 *
 * STAGED  A new heap is built in a folder inside its directory, and moved up by the rule for
 *         creation in log/open.c: control.new first, and its rename last. So after a failure or a
 *         crash at any moment, the directory holds the whole heap or no heap.
 * OURS    The directory has a control.new for as long as that folder exists. Without one, a folder
 *         of that name is someone else's.
 */
#include "api/engine.h"
#include "cli/existing.h"
#include "cli/line.h"
#include "cli/loader.h"
#include "cli/output.h"
#include "log/control.h"
#include "log/segment.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sys/stat.h>
#include <unistd.h>

#define STAGE_NAME "load.tmp"

static bool has_file(const struct dir *dir, const char *name)
{
    return faccessat(dir->fd, name, F_OK, 0) == 0;
}

static bool is_data_file(const char *name)
{
    lsn_t start;
    return pager_is_file_name(name) || segment_parse_name(name, &start);
}

/* What is in the stage gets removed, so a link to some other heap must not pass for it. */
static bool is_stage(const struct dir *dir, const char *name)
{
    struct stat facts;
    return strcmp(name, STAGE_NAME) == 0 &&
           fstatat(dir->fd, name, &facts, AT_SYMLINK_NOFOLLOW) == 0 && S_ISDIR(facts.st_mode);
}

static sh_status refuse_if_foreign(const char *name, void *context)
{
    const struct dir *dir = context;
    if (strcmp(name, CONTROL_NEW_NAME) == 0)
        return control_check_new(dir);
    if (log_ignores_name(name) ||
        ((is_stage(dir, name) || is_data_file(name)) && has_file(dir, CONTROL_NEW_NAME)))
        return SH_OK;
    return FAIL(SH_INVALID, "%s is not empty: it has %s; load into a new or empty directory",
                dir->path, name);
}

static sh_status remove_if_data(const char *name, void *dir)
{
    return is_data_file(name) ? dir_remove(dir, name) : SH_OK;
}

static sh_status remove_heap_files(struct dir *dir)
{
    TRY(dir_list(dir, remove_if_data, dir));
    TRY(dir_sync(dir));
    if (has_file(dir, CONTROL_NAME))
        TRY(dir_remove(dir, CONTROL_NAME));
    return has_file(dir, CONTROL_NEW_NAME) ? dir_remove(dir, CONTROL_NEW_NAME) : SH_OK;
}

static sh_status remove_stage(const struct dir *dir)
{
    if (unlinkat(dir->fd, STAGE_NAME, AT_REMOVEDIR) == 0)
        return SH_OK;
    return FAIL(SH_IO, "cannot remove %s/" STAGE_NAME ": %s", dir->path, errno_text(errno));
}

/* Removes what an unfinished load has left. */
static sh_status clear(struct dir *dir, const char *stage_path)
{
    if (has_file(dir, STAGE_NAME)) {
        struct dir stage;
        TRY(dir_open(&stage, stage_path, false));
        sh_status status = dir_lock(&stage);
        if (status == SH_OK)
            status = remove_heap_files(&stage);
        dir_close(&stage);
        TRY(status);
        TRY(remove_stage(dir));
    }
    return has_file(dir, CONTROL_NAME) ? SH_OK : remove_heap_files(dir);
}

static sh_status move_up(const char *name, void *dir)
{
    char from[sizeof STAGE_NAME + NAME_MAX + 1];
    snprintf(from, sizeof from, STAGE_NAME "/%s", name);
    return dir_rename(dir, from, name);
}

static sh_status publish(struct dir *dir, const char *stage_path)
{
    struct dir stage;
    TRY(dir_rename(dir, STAGE_NAME "/" CONTROL_NAME, CONTROL_NEW_NAME));
    TRY(dir_sync(dir));
    TRY(dir_open(&stage, stage_path, false));
    sh_status status = dir_list(&stage, move_up, dir);
    dir_close(&stage);
    TRY(status);
    TRY(remove_stage(dir));
    TRY(dir_sync(dir));
    TRY(dir_rename(dir, CONTROL_NEW_NAME, CONTROL_NAME));
    return dir_sync(dir);
}

static sh_status claim(struct dir *dir)
{
    struct file mark = {0};
    TRY(file_open(&mark, dir, CONTROL_NEW_NAME, FILE_CREATE));
    file_close(&mark);
    return dir_sync(dir);
}

static sh_status build(const struct invocation *call, const char *stage_path,
                       struct load_totals *totals)
{
    struct options options = call->options;
    options.create = true;
    options.gc = GC_MANUAL;
    sh_heap *heap;
    TRY(engine_open(stage_path, &options, false, &heap));
    return existing_heap_close(heap, load_into(heap, stdin, totals));
}

static sh_status load_new(const struct invocation *call, struct dir *dir,
                          struct load_totals *totals)
{
    char stage_path[PATH_MAX + sizeof STAGE_NAME + 1];
    snprintf(stage_path, sizeof stage_path, "%s/" STAGE_NAME, dir->path);
    TRY(dir_list(dir, refuse_if_foreign, dir));
    TRY(clear(dir, stage_path));

    struct sticky failure = {0};
    if (sticky_keep(&failure, claim(dir)) != SH_OK ||
        sticky_keep(&failure, build(call, stage_path, totals)) != SH_OK ||
        sticky_keep(&failure, publish(dir, stage_path)) != SH_OK)
        (void)clear(dir, stage_path);
    return sticky_check(&failure);
}

static sh_status replace(const struct invocation *call, struct load_totals *totals)
{
    const char *path = call->operands[0];
    sh_heap *heap;
    if (!flag_given(call, "replace"))
        return FAIL(SH_INVALID, "%s holds a heap already; --replace overwrites its contents", path);
    TRY(existing_heap_open(call, path, TO_WRITE, &heap));
    if (txn_table_stats(heap->txns).prepared == 0)
        return existing_heap_close(heap, load_into(heap, stdin, totals));
    return existing_heap_close(
        heap, FAIL(SH_BUSY,
                   "%s has transactions in doubt; settle them with \"stableheap prepared\"", path));
}

static sh_status load(const struct invocation *call, struct load_totals *totals)
{
    const char *path = call->operands[0];
    bool existed = access(path, F_OK) == 0;
    struct dir dir;
    TRY(dir_open(&dir, path, call->options.create));
    sh_status status = dir_lock(&dir);
    bool has_heap = status == SH_OK && has_file(&dir, CONTROL_NAME);
    if (status == SH_OK && !has_heap)
        status = load_new(call, &dir, totals);
    if (status != SH_OK && status != SH_BUSY && !existed)
        (void)rmdir(path);
    dir_close(&dir);
    return has_heap ? replace(call, totals) : status;
}

static enum exit_code run(const struct invocation *call)
{
    if (isatty(STDIN_FILENO))
        return USAGE(call, "load reads a dump from standard input, which is a terminal");
    if (call->options.read_only)
        return USAGE(call, "load changes the heap, and read-only is on");
    struct load_totals totals = {0};
    sh_status status = load(call, &totals);
    if (status != SH_OK)
        return report_status(status);
    if (call->json) {
        line_begin();
        line_u64("objects", totals.objects);
        line_u64("roots", totals.roots);
        line_u64("losses", totals.losses);
        line_end();
        return EXIT_OK;
    }
    printf("loaded %s object%s under %s root%s\n", human_count(totals.objects).text,
           plural(totals.objects), human_count(totals.roots).text, plural(totals.roots));
    if (totals.losses > 0)
        printf("the dump is a salvage, and has %s \"lost\" line%s\n",
               human_count(totals.losses).text, plural(totals.losses));
    return EXIT_OK;
}

static const struct flag flags[] = {
    {"replace", NULL, "if DIR holds a heap, replace all of its contents"},
    {0},
};

const struct command load_command = {
    .name = "load",
    .summary = "make a heap from a dump on standard input",
    .operands = "DIR",
    .help = "Makes a heap in a new or empty directory. It is all or nothing: a dump with\n"
            "anything wrong gets a message with the line, and leaves no heap. The whole\n"
            "graph is in memory until it commits.\n",
    .example = "  stableheap load copy.heap < bank.jsonl\n",
    .flags = flags,
    .options = WRITER_OPTIONS,
    .run = run,
};
