/* Cuts the power under a user's program.
 *
 * The program runs once, for real, while the library records its I/O. The recording is then played
 * onto a simulated disk, which is crashed at points spread over its length. Each crashed state is
 * written to the heap's directory for the user's check, which reads on its standard input what the
 * program had printed by then: so it can ask for all that was acknowledged.
 */
#include "cli/commands/crashtest/forms.h"
#include "cli/commands/crashtest/shell.h"
#include "cli/interrupt.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"
#include "crashtest/heap_files.h"
#include "crashtest/replay.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>

enum { REPORT_MAX_LINES = 40 };

struct trial {
    const struct request *request;
    struct scratch scratch;
    struct replay replay;
    struct chance chance;
    struct sim *disk;   /* as the events so far have left it */
    struct sim *result; /* what the directory is to hold at the end */
    bool began_empty, is_overwritten, has_failed;
    uint64_t event_count, crashes, skipped;
};

static sh_status record(struct trial *trial)
{
    const char *path = trial->request->dir;
    char canonical[PATH_MAX];
    struct dir dir;
    int exit_status;
    TRY(dir_open(&dir, path, true));
    dir_close(&dir);
    if (!realpath(path, canonical))
        return FAIL(SH_IO, "%s: %s", path, errno_text(errno));
    TRY(heap_files_copy(path, NULL, trial->disk, true));
    trial->began_empty = !heap_has_data(path, trial->disk);

    TRY(scratch_make(&trial->scratch));
    TRY(shell_record(&trial->scratch, trial->request->run, canonical, &exit_status));
    if (exit_status != 0)
        return FAIL(SH_INVALID, "--run ended with status %d", exit_status);
    return heap_files_copy(path, NULL, trial->result, true);
}

static sh_status count_events(struct trial *trial)
{
    const char *path = trial->scratch.paths[SCRATCH_EVENTS];
    trial->replay.events = fopen(path, "re");
    if (!trial->replay.events)
        return FAIL(SH_IO, "%s: %s", path, errno_text(errno));
    sh_status status;
    while ((status = replay_read(&trial->replay)) == SH_OK)
        trial->event_count++;
    rewind(trial->replay.events);
    if (status == SH_NOT_FOUND && trial->event_count == 0)
        return FAIL(SH_INVALID, "--run wrote nothing to a heap in %s", trial->request->dir);
    return status == SH_NOT_FOUND ? SH_OK : status;
}

static sh_status describe_failure(const struct trial *trial, uint64_t position, int exit_status)
{
    const struct event *event = &trial->replay.event;
    if (position == trial->event_count)
        return FAIL(SH_CORRUPT, "--verify ended with status %d after a power cut at the end",
                    exit_status);
    return FAIL(SH_CORRUPT,
                "--verify ended with status %d after a power cut before call %" PRIu64
                " of %" PRIu64 ", the %s of %s",
                exit_status, position + 1, trial->event_count, event_name(event->kind),
                event->name[0] ? event->name : "the directory");
}

static sh_status verify(struct trial *trial, struct sim *crashed, uint64_t position)
{
    int exit_status;
    bool is_end = position == trial->event_count;
    trial->is_overwritten = true;
    TRY(heap_files_copy(trial->request->dir, crashed, NULL, false));
    TRY(scratch_reveal(&trial->scratch, is_end ? UINT64_MAX : trial->replay.event.output_bytes));
    TRY(shell_verify(&trial->scratch, trial->request->verify, &exit_status));
    if (caught_signal)
        return FAIL(SH_BUSY, "interrupted");
    trial->has_failed = exit_status != 0;
    return trial->has_failed ? describe_failure(trial, position, exit_status) : SH_OK;
}

/* Crashes the disk and runs the check. If the heap began empty, a crash before anything was stored
 * is skipped, since the program's check cannot be expected to pass on an empty heap. The crash at
 * the end is always checked. */
static sh_status crash(struct trial *trial, uint64_t position)
{
    struct sim *crashed = sim_crash(trial->disk, SIM_POWER_CUT, chance_next(&trial->chance));
    bool is_skipped = trial->began_empty && position < trial->event_count &&
                      !heap_has_data(trial->request->dir, crashed);
    progress("crashes", trial->crashes++, trial->request->crashes);
    trial->skipped += is_skipped;
    sh_status status = is_skipped ? SH_OK : verify(trial, crashed, position);
    sim_free(trial->has_failed ? trial->result : crashed);
    if (trial->has_failed)
        trial->result = crashed;
    return status;
}

/* How many events come before the next crash: one point in each equal share, and the end last. */
static uint64_t next_position(struct trial *trial)
{
    uint64_t shares = trial->request->crashes - 1;
    if (trial->crashes >= shares)
        return trial->event_count;
    double point = (double)trial->crashes + (double)chance_below(&trial->chance, MIB) / MIB;
    return (uint64_t)(point / (double)shares * (double)trial->event_count);
}

static sh_status replay_and_crash(struct trial *trial)
{
    uint64_t next = next_position(trial);
    for (uint64_t position = 0; position <= trial->event_count; position++) {
        if (position < trial->event_count)
            TRY(replay_read(&trial->replay));
        for (; next == position && trial->crashes < trial->request->crashes;
             next = next_position(trial))
            TRY(crash(trial, position));
        if (position < trial->event_count)
            TRY(replay_apply(&trial->replay, trial->request->dir, trial->disk));
    }
    return SH_OK;
}

static void show_report(const struct trial *trial)
{
    char line[512];
    FILE *report = fopen(trial->scratch.paths[SCRATCH_REPORT], "re");
    for (int i = 0; report && i < REPORT_MAX_LINES && fgets(line, sizeof line, report); i++)
        complain("| %.*s", (int)strcspn(line, "\n"), line);
    if (report)
        fclose(report);
}

static void print_result(const struct trial *trial)
{
    uint64_t checked = trial->crashes - trial->skipped;
    if (trial->request->json) {
        json_write_begin();
        json_write_bool("passed", !trial->has_failed);
        json_write_u64("calls", trial->event_count);
        json_write_u64("crashes", trial->crashes);
        json_write_u64("checked", checked);
        json_write_string("failure", trial->has_failed ? status_message() : NULL);
        json_write_end();
    } else if (!trial->has_failed) {
        print("The check passed after each of %s power cut%s, over %s recorded calls.\n",
              human_count(checked).text, plural(checked), human_count(trial->event_count).text);
        if (trial->skipped > 0)
            print("%s more came before anything was stored.\n", human_count(trial->skipped).text);
    }
}

static enum exit_code conclude(struct trial *trial, sh_status status)
{
    progress_clear();
    if (status != SH_OK)
        output_set_fault_status();
    char message[MESSAGE_BYTES];
    snprintf(message, sizeof message, "%s", status_message());
    if (trial->is_overwritten &&
        report_status(heap_files_copy(trial->request->dir, trial->result, NULL, true)) != EXIT_OK &&
        status == SH_OK)
        return EXIT_FAULT;

    status_describe("%s", message);
    if (status == SH_OK || trial->has_failed)
        print_result(trial);
    enum exit_code code = report_status(status);
    if (trial->has_failed) {
        show_report(trial);
        complain("%s holds that state, and %s what the program had printed", trial->request->dir,
                 trial->scratch.paths[SCRATCH_PRINTED]);
    }
    return code;
}

enum exit_code crashtest_program(const struct request *request)
{
    struct trial *trial = sim_allocate(sizeof *trial);
    trial->request = request;
    trial->chance.state = request->seed;
    trial->disk = sim_new();
    trial->result = sim_new();
    interrupts_catch();

    sh_status status = record(trial);
    if (status == SH_OK)
        status = count_events(trial);
    if (status == SH_OK)
        status = replay_and_crash(trial);
    enum exit_code code = conclude(trial, status);

    scratch_remove(&trial->scratch, trial->has_failed ? SCRATCH_PRINTED : SCRATCH_FILES);
    if (trial->replay.events)
        fclose(trial->replay.events);
    free(trial->replay.data.items);
    sim_free(trial->disk);
    sim_free(trial->result);
    free(trial);
    return code;
}
