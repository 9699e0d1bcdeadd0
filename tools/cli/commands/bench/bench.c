/* stableheap bench: one trial for each combination of settings, as a table. */
#include "cli/commands/bench/bench.h"

#include "base/bits.h"
#include "base/text.h"
#include "cli/command.h"
#include "cli/text/json_writer.h"
#include "cli/text/output.h"

#include <inttypes.h>

enum { VALUES_MAX = 16, VALUE_BYTES = 24, ROWS_MAX = 64, SETTING_BYTES = 160 };
enum axis_index { BY_BYTES, BY_INTERVAL, BY_CACHE, AXES };

static const char *const AXIS_NAMES[AXES] = {"checkpoint-bytes", "checkpoint-interval",
                                             "cache-size"};

/* The values to try of one option. With none, it keeps the value that it has. */
struct axis {
    size_t count;
    char values[VALUES_MAX][VALUE_BYTES];
};

struct plan {
    struct axis axes[AXES];
    size_t row_count;
    struct workload workload;
    nanos_t target; /* 0: none */
};

static sh_status read_axis(struct axis *axis, const char *name, const char *list)
{
    for (const char *rest = list; rest;) {
        size_t length = strcspn(rest, ",");
        struct text value = text_trimmed(rest, length);
        if (axis->count == VALUES_MAX || value.length >= VALUE_BYTES)
            return FAIL(SH_INVALID, "--%s takes up to %d values, of up to %d characters", name,
                        VALUES_MAX, VALUE_BYTES - 1);
        char *copy = axis->values[axis->count++];
        memcpy(copy, value.start, value.length);
        struct options checked;
        TRY(options_set(&checked, name, copy));
        rest = rest[length] == ',' ? rest + length + 1 : NULL;
    }
    return SH_OK;
}

static sh_status read_axes(struct plan *plan, const struct invocation *call)
{
    struct axis *axes = plan->axes;
    for (size_t i = 0; i < AXES; i++)
        for (size_t given = 0; flag_value_at(call, AXIS_NAMES[i], given); given++)
            TRY(read_axis(&axes[i], AXIS_NAMES[i], flag_value_at(call, AXIS_NAMES[i], given)));
    /* Otherwise the default for bytes would come first, and hide what the intervals do. */
    if (axes[BY_BYTES].count == 0 && axes[BY_INTERVAL].count > 0)
        TRY(read_axis(&axes[BY_BYTES], AXIS_NAMES[BY_BYTES], "4G"));
    if (axes[BY_BYTES].count == 0 && axes[BY_CACHE].count == 0)
        TRY(read_axis(&axes[BY_BYTES], AXIS_NAMES[BY_BYTES], "1M,16M,64M"));
    plan->row_count = 1;
    for (size_t i = 0; i < AXES; i++)
        plan->row_count *= max_u64(axes[i].count, 1);
    return plan->row_count <= ROWS_MAX
               ? SH_OK
               : FAIL(SH_INVALID, "%zu combinations are more than the limit of %d", plan->row_count,
                      ROWS_MAX);
}

static sh_status read_plan(struct plan *plan, const struct invocation *call)
{
    struct workload *workload = &plan->workload;
    *workload = (struct workload){.heap_bytes = 64 * MIB,
                                  .threads = 2,
                                  .updates = 16,
                                  .least_time = 3 * SECOND,
                                  .most_time = 90 * SECOND};
    TRY(flag_size(call, "heap-size", &workload->heap_bytes));
    TRY(flag_number(call, "threads", &workload->threads));
    TRY(flag_number(call, "updates", &workload->updates));
    TRY(flag_duration(call, "duration", &workload->least_time));
    workload->most_time += workload->least_time;
    if (flag_given(call, "time-limit") && means_none(flag_value(call, "time-limit")))
        workload->most_time = NO_LIMIT;
    else
        TRY(flag_duration(call, "time-limit", &workload->most_time));
    TRY(flag_duration(call, "recovery-target", &plan->target));
    if (workload->threads < 1 || workload->threads > BENCH_THREADS_MAX)
        return FAIL(SH_INVALID, "--threads must be from 1 to %d", BENCH_THREADS_MAX);
    if (workload->updates < 1 || workload->updates > 10000)
        return FAIL(SH_INVALID, "--updates must be from 1 to 10000");
    if (workload->heap_bytes > 512 * GIB)
        return FAIL(SH_INVALID, "--heap-size must be at most 512G");
    if (workload->most_time == 0 || (plan->target == 0 && flag_given(call, "recovery-target")))
        return FAIL(SH_INVALID, "--time-limit and --recovery-target must be more than 0");
    if (call->options.read_only)
        return FAIL(SH_INVALID, "bench writes a heap, and read-only is on");
    return read_axes(plan, call);
}

/* NULL if the axis is not in the table. The last axis changes fastest. */
static const char *value_in_row(const struct plan *plan, size_t row, size_t axis)
{
    for (size_t later = axis + 1; later < AXES; later++)
        row /= max_u64(plan->axes[later].count, 1);
    size_t count = plan->axes[axis].count;
    return count > 0 ? plan->axes[axis].values[row % count] : NULL;
}

static void describe_row(const struct plan *plan, size_t row, char setting[SETTING_BYTES])
{
    size_t used = 0;
    setting[0] = '\0';
    for (size_t axis = 0; axis < AXES; axis++)
        if (value_in_row(plan, row, axis))
            used += (size_t)snprintf(setting + used, SETTING_BYTES - used, "%s%s=%s",
                                     used > 0 ? "," : "", AXIS_NAMES[axis],
                                     value_in_row(plan, row, axis));
}

static void print_heading(const struct plan *plan)
{
    const struct workload *workload = &plan->workload;
    print("%" PRIu64 " thread%s, %" PRIu64 " update%s of 256 bytes in each durable commit, on a "
          "heap of %s\n\n%s",
          workload->threads, plural(workload->threads), workload->updates,
          plural(workload->updates), human_size(workload->heap_bytes).text, colour(BOLD));
    for (size_t axis = 0; axis < AXES; axis++)
        if (plan->axes[axis].count > 0)
            print("%s  ", AXIS_NAMES[axis]);
    print("%9s  %9s  %11s  %11s  %10s  %9s%s\n", "commits/s", "p99", "checkpoints", "log on disk",
          "log read", "recovery", colour(PLAIN));
}

static void print_row(const struct plan *plan, size_t row, const struct trial *trial)
{
    for (size_t axis = 0; axis < AXES; axis++)
        if (value_in_row(plan, row, axis))
            print("%*s  ", (int)strlen(AXIS_NAMES[axis]), value_in_row(plan, row, axis));
    print("%9s  %9s  %11" PRIu64 "  %11s  %10s  %9s%s\n",
          human_count((uint64_t)trial->commits_per_second).text, human_duration(trial->p99).text,
          trial->checkpoints, human_size(trial->log_disk_bytes).text,
          human_size(trial->recovery_log_bytes).text, human_duration(trial->recovery).text,
          trial->died_at_peak ? "" : " or more: stopped by --time-limit");
}

static void print_row_json(const struct options *options, const char *setting,
                           const struct trial *trial)
{
    json_write_begin();
    json_write_string("setting", setting);
    json_write_u64("checkpoint_bytes", options->checkpoint_bytes);
    json_write_u64("checkpoint_interval_ms", options->checkpoint_interval / MILLISECOND);
    json_write_u64("cache_bytes", options->cache_bytes);
    json_write_real("commits_per_second", trial->commits_per_second);
    json_write_real("p99_ms", (double)trial->p99 / MILLISECOND);
    json_write_u64("checkpoints", trial->checkpoints);
    json_write_u64("log_disk_bytes", trial->log_disk_bytes);
    json_write_u64("recovery_log_bytes", trial->recovery_log_bytes);
    json_write_real("recovery_ms", (double)trial->recovery / MILLISECOND);
    json_write_bool("worst_moment", trial->died_at_peak);
    json_write_end();
}

static sh_status run_row(const struct plan *plan, const struct invocation *call, size_t row,
                         struct trial *trial)
{
    char setting[SETTING_BYTES];
    struct options options = call->options;
    options.create = true;
    options.gc = GC_MANUAL;    /* the workload makes no garbage */
    options.archive[0] = '\0'; /* a scratch heap's log is worth nothing */
    describe_row(plan, row, setting);
    TRY(options_apply(&options, setting));
    TRY(trial_run(call->operands[0], &options, &plan->workload, trial));
    if (row == 0 && !call->json)
        print_heading(plan);
    if (call->json)
        print_row_json(&options, setting, trial);
    else
        print_row(plan, row, trial);
    fflush(output);
    return SH_OK;
}

static enum exit_code recommend(const struct plan *plan, const struct trial *trials, bool json)
{
    const struct trial *best = NULL;
    char setting[SETTING_BYTES];
    for (const struct trial *trial = trials; trial < trials + plan->row_count; trial++)
        if (trial->died_at_peak && trial->recovery <= plan->target &&
            (!best || trial->commits_per_second > best->commits_per_second))
            best = trial;
    if (best)
        describe_row(plan, (size_t)(best - trials), setting);
    if (json) {
        json_write_begin();
        json_write_real("recovery_target_ms", (double)plan->target / MILLISECOND);
        json_write_string("use", best ? setting : NULL);
        json_write_end();
    } else if (best) {
        print("\nuse %s: of those that recover within %s, it commits fastest\n", setting,
              human_duration(plan->target).text);
    } else {
        print("\nnone of these recovers within %s; try a smaller checkpoint-bytes\n",
              human_duration(plan->target).text);
    }
    return best ? EXIT_OK : EXIT_FAULT;
}

static enum exit_code run(const struct invocation *call)
{
    struct plan plan = {0};
    struct trial trials[ROWS_MAX];
    if (read_plan(&plan, call) != SH_OK)
        return report_usage(call);
    for (size_t row = 0; row < plan.row_count; row++) {
        sh_status status = run_row(&plan, call, row, &trials[row]);
        if (status != SH_OK)
            return report_status(status);
    }
    return plan.target == 0 ? EXIT_OK : recommend(&plan, trials, call->json);
}

static const struct flag flags[] = {
    {"checkpoint-bytes", "SIZE,...", "values to try (default 1M,16M,64M)"},
    {"checkpoint-interval", "TIME,...", "values to try"},
    {"cache-size", "SIZE,...", "values to try"},
    {"recovery-target", "TIME", "name the fastest setting that recovers in this time"},
    {"heap-size", "SIZE", "of the scratch heap (default 64M)"},
    {"threads", "N", "that commit (default 2)"},
    {"updates", "N", "of 256 bytes in each transaction (default 16)"},
    {"duration", "TIME", "the least that each trial runs (default 3s)"},
    {"time-limit", "TIME|off", "the most that it runs (default 90s more)"},
    {0},
};

static const struct option_use trial_options[] = {{"log-backend", NULL}, {0}};

const struct command bench_command = {
    .name = "bench",
    .summary = "measure what checkpoint settings cost, and how fast they recover",
    .operands = "DIR",
    .help = "For each setting, runs durable transactions in a scratch folder inside DIR,\n"
            "kills them just before a checkpoint would finish, and times the recovery. DIR\n"
            "only chooses the disk: nothing in it is touched. Several lists give every\n"
            "combination.\n",
    .example = "  stableheap bench --checkpoint-bytes=1M,16M --recovery-target=200ms /var/tmp\n",
    .flags = flags,
    .options = trial_options,
    .run = run,
};
