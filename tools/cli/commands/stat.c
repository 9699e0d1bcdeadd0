/* stableheap stat: what a heap holds, and what it takes on disk. */
#include "cli/command.h"
#include "cli/commands/prepared.h"
#include "cli/text/escape.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"
#include "inspect/contents.h"
#include "inspect/inspection.h"
#include "inspect/reach.h"

#include <inttypes.h>
#include <stdlib.h>

struct usage {
    const struct type *type;
    uint64_t objects, size_bytes;
};

struct census {
    struct inspection inspection;
    bool json;
    uint64_t objects, live_bytes, dead_bytes, page_file_bytes;
    struct usage *usages; /* by id of type, and later in order of size */
    size_t usage_count;
};

static sh_status count_object(void *context, const struct object *object)
{
    struct census *census = context;
    struct usage *usage = &census->usages[object->type->id];
    usage->type = object->type;
    usage->objects++;
    usage->size_bytes += object_bytes(object);
    census->objects++;
    census->live_bytes += object_bytes(object);
    return SH_OK;
}

static sh_status give_up(void *context, const struct object *holder, uint64_t offset)
{
    (void)context;
    return FAIL(SH_CORRUPT, "%s: %s",
                holder ? field_label(holder, offset).text : "the root directory", status_message());
}

static sh_status add_file(const char *name, void *context)
{
    struct census *census = context;
    struct file file;
    uint64_t size_bytes = 0;
    if (!pager_is_file_name(name))
        return SH_OK;
    TRY(file_open(&file, &census->inspection.engine->dir, name, FILE_READ));
    sh_status status = file_size(&file, &size_bytes);
    file_close(&file);
    census->page_file_bytes += size_bytes;
    return status;
}

static int compare_usages(const void *left, const void *right)
{
    const struct usage *a = left, *b = right;
    if (a->size_bytes != b->size_bytes)
        return a->size_bytes > b->size_bytes ? -1 : 1;
    return a->type ? strcmp(a->type->description.name, b->type->description.name) : 0;
}

static sh_status take_census(struct census *census)
{
    const struct inspection *inspection = &census->inspection;
    size_t id_limit = inspection->heap->types.id_limit;
    census->usages = alloc_zeroed(id_limit * sizeof *census->usages);
    if (!census->usages)
        return SH_NO_MEMORY;
    TRY(reach_all(inspection, &(struct reach_visitor){count_object, give_up, census, false}));
    census->dead_bytes = raw_allocated_bytes(inspection) - census->live_bytes;
    qsort(census->usages, id_limit, sizeof *census->usages, compare_usages);
    while (census->usage_count < id_limit && census->usages[census->usage_count].type)
        census->usage_count++;
    return dir_list(&inspection->engine->dir, add_file, census);
}

static sh_status print_root(void *context, const struct item *root)
{
    const struct census *census = context;
    struct object object;
    TRY(raw_find(&census->inspection, root->value, &object));
    uint64_t count = object.count;
    if (is_map(&object) || is_vector(&object))
        TRY(contents_count(&census->inspection, &object, &count));
    if (census->json) {
        json_write_open(NULL, '{');
        json_write_string("name", root->key);
        json_write_string("type", object.type->description.name);
        json_write_u64("id", object.cell);
        json_write_u64("count", count);
        json_write_close('}');
        return SH_OK;
    }
    fputs("  ", output);
    print_string(output, root->key);
    fputs(" -> ", output);
    print_string(output, object_label(&object).text);
    print(count == 1 ? "\n" : ", count %s\n", human_count(count).text);
    return SH_OK;
}

static const char *state_text(const struct inspection *inspection)
{
    if (inspection->is_backup)
        return "a backup, never opened for writing";
    return inspection_found_crash(inspection) ? "not closed; the next open recovers it" : "clean";
}

static void print_json_totals(const struct census *census, const char *identity)
{
    const struct inspection *inspection = &census->inspection;
    const struct log *log = inspection->engine->log;
    json_write_string("identity", identity);
    json_write_bool("backup", inspection->is_backup);
    json_write_bool("needs_recovery", inspection_found_crash(inspection));
    json_write_u64("page_file_bytes", census->page_file_bytes);
    json_write_u64("log_file_bytes", log_stats(log).disk_bytes);
    json_write_u64("objects", census->objects);
    json_write_u64("live_bytes", census->live_bytes);
    json_write_u64("dead_bytes", census->dead_bytes);
    json_write_u64("flips", inspection->analysis.space - 1);
    json_write_bool("collecting", inspection->heap->from != NULL);
    json_write_u64("log_first_lsn", log_first(log));
    json_write_u64("log_end_lsn", log_end(log));
    json_write_u64("checkpoint_lsn", inspection->analysis.start);
    json_write_string("checkpoint_time",
                      human_time(inspection->analysis.checkpoint.wall_nanos).text);
    json_write_u64("recovery_log_bytes", inspection->recovery_log_bytes);
    json_write_u64("recovery_dirty_pages", inspection->analysis.pages.since.count);
    json_write_u64("recovery_undone", inspection->unfinished_count);
}

static sh_status print_json(struct census *census, const char *identity)
{
    const struct inspection *inspection = &census->inspection;
    json_write_begin();
    print_json_totals(census, identity);
    json_write_open("types", '[');
    for (size_t i = 0; i < census->usage_count; i++) {
        const struct usage *usage = &census->usages[i];
        json_write_open(NULL, '{');
        json_write_string("name", usage->type->description.name);
        json_write_u64("element_bytes", usage->type->size_bytes);
        json_write_u64("objects", usage->objects);
        json_write_u64("bytes", usage->size_bytes);
        json_write_close('}');
    }
    json_write_close(']');
    json_write_open("roots", '[');
    TRY(roots_visit(inspection, &(struct contents_visitor){.item = print_root, .context = census}));
    json_write_close(']');
    json_write_open("prepared", '[');
    for (size_t i = 0; i < inspection->prepared.count; i++) {
        json_write_open(NULL, '{');
        prepared_print(&inspection->prepared.items[i], true);
        json_write_close('}');
    }
    json_write_close(']');
    json_write_end();
    return SH_OK;
}

static void print_totals(const struct census *census, const char *identity)
{
    const struct inspection *inspection = &census->inspection;
    const struct analysis *analysis = &inspection->analysis;
    const struct log *log = inspection->engine->log;
    print("identity         %s\n", identity);
    print("state            %s\n", state_text(inspection));
    print("on disk          %s of pages, %s of log\n", human_size(census->page_file_bytes).text,
          human_size(log_stats(log).disk_bytes).text);
    print("live             %s in %s object%s\n", human_size(census->live_bytes).text,
          human_count(census->objects).text, plural(census->objects));
    print("dead             %s\n", human_size(census->dead_bytes).text);
    print("collections      %s%s\n", human_count(analysis->space - 1).text,
          inspection->heap->from ? ", the last still under way" : "");
    print("log              LSN %" PRIu64 " to %" PRIu64 "\n", log_first(log), log_end(log));
    print("last checkpoint  %s, at LSN %" PRIu64 "\n",
          human_time(analysis->checkpoint.wall_nanos).text, analysis->start);
    print("recovery         reads %s of log, redoes %s page%s, undoes %s transaction%s\n",
          human_size(inspection->recovery_log_bytes).text,
          human_count(analysis->pages.since.count).text, plural(analysis->pages.since.count),
          human_count(inspection->unfinished_count).text, plural(inspection->unfinished_count));
}

static sh_status print_text_report(struct census *census, const char *identity)
{
    const struct inspection *inspection = &census->inspection;
    print_totals(census, identity);
    print("\n%s%13s %11s %8s  %s%s\n", colour(BOLD), "live objects", "bytes", "element", "type",
          colour(PLAIN));
    for (size_t i = 0; i < census->usage_count; i++) {
        const struct usage *usage = &census->usages[i];
        print("%13s %11s %8" PRIu64 "  ", human_count(usage->objects).text,
              human_size(usage->size_bytes).text, usage->type->size_bytes);
        print_string(output, usage->type->description.name);
        putc('\n', output);
    }
    print("\n%sroots%s\n", colour(BOLD), colour(PLAIN));
    TRY(roots_visit(inspection, &(struct contents_visitor){.item = print_root, .context = census}));
    if (inspection->prepared.count > 0)
        print("\n%sprepared transactions in doubt%s\n", colour(BOLD), colour(PLAIN));
    for (size_t i = 0; i < inspection->prepared.count; i++) {
        fputs("  ", output);
        prepared_print(&inspection->prepared.items[i], false);
    }
    return SH_OK;
}

static sh_status report(struct census *census, const struct invocation *call)
{
    TRY(inspection_open(&census->inspection, call->operands[0], call->options));
    TRY(take_census(census));
    const struct heap_identity *own = log_identity(census->inspection.engine->log);
    char identity[2 * sizeof own->bytes + 1];
    for (size_t i = 0; i < sizeof own->bytes; i++)
        snprintf(identity + 2 * i, sizeof identity - 2 * i, "%02x", own->bytes[i]);
    return call->json ? print_json(census, identity) : print_text_report(census, identity);
}

static enum exit_code run(const struct invocation *call)
{
    struct census census = {.json = call->json};
    sh_status status = report(&census, call);
    enum exit_code code = report_status(status);
    if (status == SH_CORRUPT)
        complain("\"stableheap check\" lists all of the damage");
    alloc_free(census.usages);
    inspection_close(&census.inspection);
    return code;
}

const struct command stat_command = {
    .name = "stat",
    .summary = "show sizes, objects by type, roots and the state of the log",
    .operands = "DIR",
    .help = "Walks the heap, and shows its live and dead bytes, objects by type, roots,\n"
            "prepared transactions, last checkpoint, and the log that a recovery would read.\n"
            "No file is changed.\n",
    .example = "  stableheap stat --json bank.heap | jq .live_bytes\n",
    .options = READER_OPTIONS,
    .run = run,
};
