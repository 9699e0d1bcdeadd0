/* stableheap backup */
#include "api/backup.h"
#include "cli/existing.h"
#include "cli/text/escape.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"

#include <inttypes.h>

static void print_report(const struct invocation *call, const struct copy_report *report)
{
    if (call->json) {
        json_write_begin();
        json_write_string("backup", call->operands[1]);
        json_write_u64("end_lsn", report->end);
        json_write_end();
        return;
    }
    print_string(output, call->operands[1]);
    print(": backed up to LSN %" PRIu64 "\n", report->end);
}

static enum exit_code run(const struct invocation *call)
{
    struct copy_report report;
    sh_heap *heap;

    sh_status status = existing_heap_open(call, call->operands[0], TO_READ, &heap);
    if (status == SH_BUSY)
        status_describe("%s; only that program can back it up, with sh_backup", status_message());
    if (status == SH_OK)
        status = existing_heap_close(heap, engine_backup(heap, call->operands[1], &report));
    if (status == SH_OK)
        print_report(call, &report);
    return report_status(status);
}

const struct command backup_command = {
    .name = "backup",
    .summary = "copy a heap, verifying every page and record",
    .operands = "DIR BACKUP",
    .help = "Copies the heap in DIR, which is not changed, into the new or empty directory\n"
            "BACKUP. The copy opens as a heap. To roll it forward later with an archive,\n"
            "never open it for writing. A heap that is in use is backed up by its own\n"
            "program, with sh_backup.\n",
    .example = "  stableheap backup bank.heap /backups/monday\n",
    .options = READER_OPTIONS,
    .run = run,
};
