/* stableheap check: the audit of the files, then every reachable object and reference. */
#include "cli/command.h"
#include "cli/text/escape.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"
#include "inspect/audit.h"
#include "inspect/contents.h"
#include "inspect/inspection.h"
#include "inspect/reach.h"

#include <inttypes.h>

/* The reachable objects on one damaged page. */
struct page_objects {
    uint64_t count;
    struct object named; /* the one with the flipped bit, or else the first */
    uint64_t flipped_at; /* from the start of its header, or NO_BIT */
};

struct check {
    bool json;
    struct audit audit;
    struct inspection inspection;
    struct page_objects *on_page; /* one for each damaged page; NULL before the walk */
    uint64_t object_count;
};

static void print_finding_json(const struct finding *finding)
{
    json_write_begin();
    json_write_string("finding", finding_name(finding));
    if (finding->spot.file[0]) {
        json_write_string("file", finding->spot.file);
        json_write_u64("offset", finding->spot.offset);
    }
    if (finding->object)
        json_write_string("object", finding->object);
    json_write_string("message", finding->message);
    json_write_end();
}

static void print_finding(void *context, const struct finding *finding)
{
    const struct check *check = context;
    bool is_fault = finding->kind == FINDING_FAULT;
    if (is_fault)
        output_set_fault_status();
    if (check->json) {
        print_finding_json(finding);
        return;
    }
    print("%s%s%s: ", colour(is_fault ? RED : YELLOW), finding_name(finding), colour(PLAIN));
    if (finding->spot.file[0])
        print("%s, offset %" PRIu64 "%s", finding->spot.file, finding->spot.offset,
              finding->object ? ", " : ": ");
    if (finding->object) {
        print_string(output, finding->object);
        fputs(": ", output);
    }
    print_string(output, finding->message);
    putc('\n', output);
}

static void count_object_on_page(struct check *check, const struct object *object, uint64_t index)
{
    const struct damaged_page *damaged = &check->audit.damaged.items[index];
    struct page_objects *on_page = &check->on_page[index];
    uint64_t in_page = damaged->bit / 8 - damaged->facts.offset;
    uint64_t in_object = damaged->page * PAGE_BYTES + in_page - ref_offset(object->ref);
    bool has_bit = in_page < PAGE_BYTES && in_object < object_bytes(object);
    if (on_page->count++ == 0 || has_bit) {
        on_page->named = *object;
        on_page->flipped_at = has_bit ? in_object : NO_BIT;
    }
}

static void find_damaged_pages_under(struct check *check, const struct object *object)
{
    const struct space *space = raw_space(check->inspection.heap, object->ref);
    uint64_t start = ref_offset(object->ref);
    for (page_t page = page_of(start); page * PAGE_BYTES < start + object_bytes(object); page++) {
        const uint64_t *index = audit_find_page(&check->audit, space->pages->number, page);
        if (index)
            count_object_on_page(check, object, *index);
    }
}

static sh_status accept_item(void *context, const struct item *item)
{
    (void)context;
    (void)item;
    return SH_OK;
}

static sh_status check_object(void *context, const struct object *object)
{
    struct check *check = context;
    check->object_count++;
    if (check->audit.damaged.count > 0)
        find_damaged_pages_under(check, object);
    if (!is_map(object) && !is_vector(object))
        return SH_OK;
    sh_status status =
        contents_visit(&check->inspection, object, &(struct contents_visitor){.item = accept_item});
    if (status != SH_CORRUPT)
        return status;
    audit_report(&check->audit, FINDING_FAULT, raw_spot(&check->inspection, object->ref),
                 object_label(object).text);
    return SH_OK;
}

static sh_status report_reference(void *context, const struct object *holder, uint64_t offset)
{
    struct check *check = context;
    sh_ref slot = {holder ? holder->ref.bits + header_bytes(holder->count) + offset
                          : check->inspection.heap->anchor};
    audit_report(&check->audit, FINDING_FAULT, raw_spot(&check->inspection, slot),
                 holder ? field_label(holder, offset).text : "the root directory");
    return SH_OK;
}

static sh_status check_objects(struct check *check)
{
    struct inspection *inspection = &check->inspection;
    check->on_page = alloc_zeroed((check->audit.damaged.count + 1) * sizeof *check->on_page);
    if (!check->on_page)
        return SH_NO_MEMORY;
    TRY(reach_all(inspection,
                  &(struct reach_visitor){check_object, report_reference, check, true}));
    if (check->audit.fault_count > 0)
        return SH_OK;
    TRY(roots_visit(inspection, &(struct contents_visitor){.item = accept_item}));
    return sh_verify(inspection->engine);
}

static void report_page(const struct check *check, size_t index)
{
    const struct damaged_page *damaged = &check->audit.damaged.items[index];
    const struct page_objects *on_page = check->on_page ? &check->on_page[index] : NULL;
    if (!on_page || on_page->count == 0) {
        audit_report_page(&check->audit, damaged, NULL,
                          on_page ? "; no reachable object was found on it" : "");
        return;
    }
    const struct object *object = &on_page->named;
    uint64_t in_elements = on_page->flipped_at - header_bytes(object->count);
    struct label_text label = in_elements < object->type->size_bytes * object->count
                                  ? field_label(object, in_elements)
                                  : object_label(object);
    char remark[80];
    snprintf(remark, sizeof remark, "; the page holds %s reachable object%s",
             human_count(on_page->count).text, plural(on_page->count));
    audit_report_page(&check->audit, damaged, label.text, remark);
}

static const char *advice(const struct check *check)
{
    bool is_mendable = check->audit.fault_count == check->audit.mendable_count;
    if (is_mendable && check->inspection.is_backup)
        return "Nothing is lost, and \"stableheap backup\" makes a sound copy of this backup.";
    if (is_mendable)
        return "Nothing is lost, and \"stableheap recover\" mends it.";
    if (!check->on_page)
        return "Restore from a backup: no object can be rescued.";
    return "Restore from a backup, or rescue what is left with \"stableheap dump --salvage\".";
}

static void print_summary(const struct check *check, bool is_complete)
{
    const struct audit *audit = &check->audit;
    bool crashed = inspection_found_crash(&check->inspection);
    if (check->json) {
        json_write_begin();
        json_write_bool("ok", audit->fault_count == 0);
        json_write_u64("faults", audit->fault_count);
        json_write_bool("complete", is_complete);
        json_write_bool("needs_recovery", crashed);
        json_write_u64("pages", audit->page_count);
        json_write_u64("log_records", audit->record_count);
        json_write_u64("objects", check->object_count);
        json_write_end();
        return;
    }
    if (crashed)
        print("%snote%s: the heap was not closed; it was checked as recovery will leave it\n",
              colour(YELLOW), colour(PLAIN));
    if (audit->fault_count == 0)
        print("%sok%s: no faults", colour(GREEN), colour(PLAIN));
    else
        print("%sdamaged%s: %s fault%s", colour(RED), colour(PLAIN),
              human_count(audit->fault_count).text, plural(audit->fault_count));
    print(" in %s page%s, %s log record%s and %s reachable object%s\n",
          human_count(audit->page_count).text, plural(audit->page_count),
          human_count(audit->record_count).text, plural(audit->record_count),
          human_count(check->object_count).text, plural(check->object_count));
    if (audit->fault_count > 0)
        print("%s\n", advice(check));
}

static enum exit_code run(const struct invocation *call)
{
    struct check check = {.json = call->json};
    check.audit =
        (struct audit){.report = print_finding, .context = &check, .path = call->operands[0]};
    check.inspection.audit = &check.audit;
    sh_status status = inspection_open(&check.inspection, call->operands[0], call->options);
    if (status == SH_OK)
        status = check_objects(&check);
    for (size_t i = 0; i < check.audit.damaged.count; i++)
        report_page(&check, i);
    if (status == SH_CORRUPT)
        audit_report(&check.audit, FINDING_FAULT, (struct spot){0}, NULL);
    if (status == SH_OK || status == SH_CORRUPT)
        print_summary(&check, status == SH_OK);
    else
        report_status(status);

    alloc_free(check.on_page);
    inspection_close(&check.inspection);
    audit_free(&check.audit);
    return status == SH_OK && check.audit.fault_count == 0 ? EXIT_OK : EXIT_FAULT;
}

const struct command check_command = {
    .name = "check",
    .summary = "verify every checksum, object and reference",
    .operands = "DIR",
    .help = "Verifies the control file, each kept log record, each page on disk, and each\n"
            "reachable object and reference. It names the file, offset and object of every\n"
            "fault, and exits with 1 if there is one. What a crash normally leaves is only\n"
            "noted. No file is changed.\n",
    .example = "  stableheap check bank.heap\n",
    .options = READER_OPTIONS,
    .run = run,
};
