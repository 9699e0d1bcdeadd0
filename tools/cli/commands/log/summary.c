/* stableheap log --summary. */
#include "cli/commands/log/summary.h"

#include "cli/text/json_writer.h"
#include "cli/text/output.h"
#include "cli/text/timestamp.h"

#include <inttypes.h>
#include <string.h>

static void add(struct amount *to, struct amount amount)
{
    to->records += amount.records;
    to->bytes += amount.bytes;
}

sh_status summary_add(void *summary, const struct record *record)
{
    struct summary *sums = summary;
    struct amount amount = {1, record->end - record->lsn};
    if (sums->total.records == 0)
        sums->start = record->lsn;
    sums->end = record->end;
    add(&sums->total, amount);
    add(&sums->by_type[record->type], amount);
    if (record_time(record, &sums->last_micros) && sums->first_micros == 0)
        sums->first_micros = sums->last_micros;
    return SH_OK;
}

struct amount summary_of_name(const struct summary *summary, enum record_type type)
{
    struct amount amount = {0};
    for (enum record_type other = 1; other < RECORD_TYPE_LIMIT; other++) {
        if (strcmp(record_name(other), record_name(type)) != 0)
            continue;
        if (other < type)
            break;
        add(&amount, summary->by_type[other]);
    }
    return amount;
}

static void begin_json_row(const char *name, struct amount amount)
{
    json_write_begin();
    json_write_string("type", name);
    json_write_u64("records", amount.records);
    json_write_u64("bytes", amount.bytes);
}

static void print_row(const struct summary *summary, const char *name, struct amount amount)
{
    double total_bytes = summary->total.bytes > 0 ? (double)summary->total.bytes : 1;
    print("%-12s %14s %16s %6.1f%%\n", name, human_count(amount.records).text,
          human_count(amount.bytes).text, 100 * (double)amount.bytes / total_bytes);
}

static void print_json_total(const struct summary *summary)
{
    begin_json_row("total", summary->total);
    if (summary->total.records > 0) {
        json_write_u64("start", summary->start);
        json_write_u64("end", summary->end);
    }
    if (summary->first_micros != 0) {
        json_write_string("first_time", timestamp_text(summary->first_micros).text);
        json_write_string("last_time", timestamp_text(summary->last_micros).text);
    }
    json_write_end();
}

static void print_total(const struct summary *summary)
{
    print_row(summary, "total", summary->total);
    if (summary->total.records > 0)
        print("\nLSN %" PRIu64 " to %" PRIu64 "\n", summary->start, summary->end);
    if (summary->first_micros != 0)
        print("%s to %s\n", timestamp_text(summary->first_micros).text,
              timestamp_text(summary->last_micros).text);
}

void summary_print(const struct summary *summary, bool json)
{
    if (!json)
        print("%s%-12s %14s %16s %7s%s\n", colour(BOLD), "type", "records", "bytes", "share",
              colour(PLAIN));
    for (enum record_type type = 1; type < RECORD_TYPE_LIMIT; type++) {
        struct amount amount = summary_of_name(summary, type);
        if (amount.records > 0 && json) {
            begin_json_row(record_name(type), amount);
            json_write_end();
        } else if (amount.records > 0) {
            print_row(summary, record_name(type), amount);
        }
    }
    (json ? print_json_total : print_total)(summary);
}
