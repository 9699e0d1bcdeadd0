/* Writes the chart as one HTML page. It has no script, and loads nothing.
 *
 * HTML_ESCAPED  Any text from the heap goes through print_html. The page's policy forbids scripts
 *               as well.
 */
#include "cli/commands/log/chart.h"
#include "cli/text/escape.h"
#include "cli/text/output.h"
#include "cli/text/timestamp.h"

#include <inttypes.h>
#include <stdlib.h>

/* In the drawing's own units. */
enum {
    LEFT = 104,
    WIDTH = 1000,
    GAP = 16,
    AXIS_HEIGHT = 34,
    MIX_HEIGHT = 64,
    RATE_HEIGHT = 44,
    MARK_HEIGHT = 18,
    LANE_HEIGHT = 14,
    LANES_MAX = 24,
    TICKS = 5,
    EDGED_WIDTH = 5,
    LABELLED_WIDTH = 64
};

static const char HEAD[] =
    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
    "<meta http-equiv=\"Content-Security-Policy\" "
    "content=\"default-src 'none'; style-src 'unsafe-inline'\">\n"
    "<meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n<style>\n"
    ":root{color-scheme:light dark;--paper:#fff;--ink:#1d2430;--dim:#5c6675;--rule:#dde1e8}\n"
    "@media(prefers-color-scheme:dark){"
    ":root{--paper:#14181f;--ink:#e4e8ef;--dim:#9aa5b5;--rule:#323a47}}\n"
    "body{font:14px/1.45 system-ui,sans-serif;max-width:1120px;margin:24px auto;padding:0 16px;"
    "background:var(--paper);color:var(--ink)}\n"
    "h1{font-size:20px;margin:0;overflow-wrap:anywhere}h2{font-size:15px;margin:24px 0 6px}\n"
    "p{margin:4px 0;color:var(--dim)}\n"
    ".notice{color:var(--ink);border-left:4px solid #c9372c;padding:2px 10px;margin:10px 0}\n"
    ".wide{overflow-x:auto}svg{display:block;min-width:800px;margin:14px 0 6px}\n"
    "text{font-size:12px;fill:var(--dim)}line{stroke:var(--rule)}rect{fill:var(--c)}\n"
    ".edged{stroke:var(--paper)}\n"
    "rect:hover{opacity:.6}.on{fill:#fff;font-size:10px;pointer-events:none}\n"
    ".key{white-space:nowrap;margin-right:14px}.key::before{content:'';display:inline-block;"
    "width:10px;height:10px;margin-right:5px;background:var(--c)}\n"
    ".txn,.committed{--c:#2f6fc4}.tracker{--c:#2a9573}.collector{--c:#8a55c4}.pager{--c:#c98410}\n"
    ".aborted{--c:#6f7885}.prepared{--c:#0e8494}.unfinished{--c:#c9372c}\n"
    "table{border-collapse:collapse;font-variant-numeric:tabular-nums}\n"
    "td,th{padding:2px 0 2px 32px;text-align:right;border-bottom:1px solid var(--rule)}\n"
    "td:first-child,th:first-child{padding-left:0;text-align:left}\n"
    "pre{font:12px/1.5 ui-monospace,monospace;margin:0}\n</style>\n";

static const char *const FATES[FATE_COUNT] = {[FATE_UNFINISHED] = "unfinished",
                                              [FATE_PREPARED] = "prepared",
                                              [FATE_ABORTED] = "aborted",
                                              [FATE_COMMITTED] = "committed"};

static const struct {
    const char *style, *name;
} FAMILIES[FAMILY_COUNT] = {[FAMILY_TXN] = {"txn", "transactions"},
                            [FAMILY_TRACKER] = {"tracker", "newly stable objects"},
                            [FAMILY_COLLECTOR] = {"collector", "collector"},
                            [FAMILY_PAGER] = {"pager", "pages and checkpoints"}};

struct drawing {
    const struct chart *chart;
    double y;
    int lanes[CHART_TXNS]; /* of each kept transaction, or -1 if there was no room */
    int lane_count;
    size_t drawn_txns;
};

/* text has been through print_text or escape_text. */
static void print_html(const char *text)
{
    for (; *text; text++) {
        if (strchr("<>&\"'", *text))
            print("&#%d;", *text);
        else
            putc(*text, output);
    }
}

static void print_escaped(const char *raw)
{
    char safe[4 * MESSAGE_BYTES];
    escape_text(safe, sizeof safe, raw, strlen(raw));
    print_html(safe);
}

static double x_of(const struct chart *chart, lsn_t lsn)
{
    const struct summary *summary = &chart->summary;
    return (double)LEFT + (double)WIDTH * (double)(min_u64(lsn, summary->end) - summary->start) /
                              (double)(summary->end - summary->start);
}

static double width_of(const struct chart *chart, lsn_t start, lsn_t end)
{
    double width = x_of(chart, end) - x_of(chart, start);
    return width < 2 ? 2 : width;
}

static size_t bin_count(const struct chart *chart)
{
    return (chart->summary.end - chart->summary.start - 1) / chart->bin_bytes + 1;
}

static lsn_t bin_start(const struct chart *chart, size_t bin)
{
    return chart->summary.start + bin * chart->bin_bytes;
}

/* The caller prints its tooltip, and calls end_box. */
static void begin_box(const struct chart *chart, const char *style, lsn_t start, lsn_t end,
                      double y, double height)
{
    print("<rect class=\"%s\" x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\"><title>", style,
          x_of(chart, start), y, width_of(chart, start, end), height);
}

static void end_box(lsn_t start, lsn_t end)
{
    print("\nLSN %" PRIu64 " to %" PRIu64 "</title></rect>\n", start, end);
}

static void label_box(const struct chart *chart, lsn_t start, lsn_t end, double baseline,
                      const char *noun, uint64_t number)
{
    if (width_of(chart, start, end) >= (double)LABELLED_WIDTH)
        print("<text class=\"on\" x=\"%.1f\" y=\"%.1f\">%s %" PRIu64 "</text>\n",
              x_of(chart, start) + 3, baseline, noun, number);
}

/* Gives the row's top. */
static double begin_row(struct drawing *drawing, const char *name, double height)
{
    double top = drawing->y;
    print("<text x=\"0\" y=\"%.1f\">%s</text>\n", top + 12, name);
    drawing->y += height + (double)GAP;
    return top;
}

static void draw_axis(struct drawing *drawing, int height)
{
    const struct chart *chart = drawing->chart;
    size_t bins = bin_count(chart);
    print("<text x=\"0\" y=\"12\">LSN</text><text x=\"0\" y=\"26\">time (UTC)</text>\n");
    for (size_t tick = 0; tick < min_u64(TICKS, bins); tick++) {
        size_t bin = tick * bins / min_u64(TICKS, bins);
        double x = x_of(chart, bin_start(chart, bin));
        print("<line x1=\"%.1f\" x2=\"%.1f\" y1=\"0\" y2=\"%d\"/>", x, x, height);
        print("<text x=\"%.1f\" y=\"12\">%" PRIu64 "</text>\n", x + 4, bin_start(chart, bin));
        while (bin + 1 < bins && chart->bins[bin].wall_micros == 0)
            bin++;
        if (chart->bins[bin].wall_micros != 0)
            print("<text x=\"%.1f\" y=\"26\">%.12s</text>\n", x + 4,
                  strchr(timestamp_text(chart->bins[bin].wall_micros).text, 'T') + 1);
    }
    drawing->y = AXIS_HEIGHT;
}

static void draw_mix(struct drawing *drawing)
{
    const struct chart *chart = drawing->chart;
    double top = begin_row(drawing, "share of log", MIX_HEIGHT);
    for (size_t bin = 0; bin < bin_count(chart); bin++) {
        lsn_t start = bin_start(chart, bin);
        lsn_t end = min_u64(start + chart->bin_bytes, chart->summary.end);
        double y = top + (double)MIX_HEIGHT;
        for (size_t family = 0; family < FAMILY_COUNT; family++) {
            uint64_t size_bytes = chart->bins[bin].bytes[family];
            double height = (double)MIX_HEIGHT * (double)size_bytes / (double)(end - start);
            if (size_bytes == 0)
                continue;
            y -= height;
            begin_box(chart, FAMILIES[family].style, start, end, y, height);
            print("%s: %s", FAMILIES[family].name, human_size(size_bytes).text);
            end_box(start, end);
        }
    }
}

static void draw_outcomes(struct drawing *drawing)
{
    const struct chart *chart = drawing->chart;
    double bottom = begin_row(drawing, "outcomes", RATE_HEIGHT) + (double)RATE_HEIGHT;
    uint64_t most = 1;
    for (size_t bin = 0; bin < bin_count(chart); bin++)
        most = max_u64(most, chart->bins[bin].commits + chart->bins[bin].aborts);
    for (size_t bin = 0; bin < bin_count(chart); bin++) {
        const uint64_t counts[] = {chart->bins[bin].commits, chart->bins[bin].aborts};
        const char *const fates[] = {FATES[FATE_COMMITTED], FATES[FATE_ABORTED]};
        lsn_t start = bin_start(chart, bin), end = bin_start(chart, bin + 1);
        double y = bottom;
        for (size_t i = 0; i < COUNT_OF(counts); i++) {
            double height = (double)RATE_HEIGHT * (double)counts[i] / (double)most;
            if (counts[i] == 0)
                continue;
            y -= height;
            begin_box(chart, fates[i], start, end, y, height);
            print("%s %s", human_count(counts[i]).text, fates[i]);
            end_box(start, end);
        }
    }
}

static void print_event(const struct event *event, const char *noun)
{
    print("%s %s%s", human_count(event->count).text, noun, plural(event->count));
    if (event->wall_micros != 0)
        print(", from %s", timestamp_text(event->wall_micros).text);
}

static void draw_checkpoints(struct drawing *drawing)
{
    const struct events *events = &drawing->chart->checkpoints;
    double top = begin_row(drawing, "checkpoints", MARK_HEIGHT);
    for (size_t i = 0; i < events->count; i++) {
        const struct event *event = &events->items[i];
        begin_box(drawing->chart, "pager", event->start, event->end, top, MARK_HEIGHT);
        print_event(event, "checkpoint");
        end_box(event->start, event->end);
    }
}

static void draw_collections(struct drawing *drawing)
{
    const struct chart *chart = drawing->chart;
    double top = begin_row(drawing, "collections", MARK_HEIGHT);
    for (size_t i = 0; i < chart->collections.count; i++) {
        const struct event *event = &chart->collections.items[i];
        bool goes_on = !event->finished && i + 1 == chart->collections.count;
        lsn_t end = goes_on ? chart->summary.end : event->end;
        begin_box(chart, "collector", event->start, end, top, MARK_HEIGHT);
        print_event(event, "collection");
        print(": %s copied%s", human_size(event->copied_bytes).text,
              goes_on ? ", and not finished" : "");
        end_box(event->start, end);
        if (event->space != 0)
            label_box(chart, event->start, end, top + 13, "space", event->space);
    }
}

/* Each takes the first free lane, so only those that ran at the same time are stacked. */
static void assign_lanes(struct drawing *drawing)
{
    const struct chart *chart = drawing->chart;
    lsn_t free_from[LANES_MAX] = {0};
    drawing->lane_count = 1;
    for (size_t i = 0; i < chart->kept.count; i++) {
        const struct txn_span *span = &chart->kept.items[i];
        int lane = 0;
        while (lane < LANES_MAX && free_from[lane] > span->start)
            lane++;
        drawing->lanes[i] = lane < LANES_MAX ? lane : -1;
        if (lane == LANES_MAX)
            continue;
        free_from[lane] = span->end;
        drawing->lane_count += lane == drawing->lane_count;
        drawing->drawn_txns++;
    }
}

static void draw_txns(struct drawing *drawing)
{
    const struct chart *chart = drawing->chart;
    double top = begin_row(drawing, "transactions", drawing->lane_count * LANE_HEIGHT);
    for (size_t i = 0; i < chart->kept.count; i++) {
        const struct txn_span *span = &chart->kept.items[i];
        double y = top + drawing->lanes[i] * LANE_HEIGHT;
        if (drawing->lanes[i] < 0)
            continue;
        char style[32];
        snprintf(style, sizeof style, "%s%s", FATES[span->fate],
                 width_of(chart, span->start, span->end) >= (double)EDGED_WIDTH ? " edged" : "");
        begin_box(chart, style, span->start, span->end, y, LANE_HEIGHT - 2);
        print("txn %" PRIu64 ", %s: %s record%s", span->id, FATES[span->fate],
              human_count(span->records).text, plural(span->records));
        end_box(span->start, span->end);
        label_box(chart, span->start, span->end, y + 9.5, "txn", span->id);
    }
}

static void print_legend(const struct drawing *drawing)
{
    const struct chart *chart = drawing->chart;
    uint64_t txns = 0;
    print("<p>Share of log: ");
    for (size_t family = 0; family < FAMILY_COUNT; family++)
        print("<span class=\"key %s\">%s</span> ", FAMILIES[family].style, FAMILIES[family].name);
    print("</p>\n<p>Transactions: ");
    for (size_t fate = FATE_COUNT; fate-- > 0; txns += chart->fates[fate])
        print("<span class=\"key %s\">%s %s</span> ", FATES[fate],
              human_count(chart->fates[fate]).text, FATES[fate]);
    print("</p>\n<p>");
    if (drawing->drawn_txns < txns)
        print("%zu of them are drawn: the unfinished and the longest. ", drawing->drawn_txns);
    print("Point at a bar for its LSNs, and give those to --from and --to for a closer look."
          "</p>\n");
}

static void print_drawing(const struct chart *chart)
{
    struct drawing drawing = {.chart = chart};
    assign_lanes(&drawing);
    int height = AXIS_HEIGHT + MIX_HEIGHT + RATE_HEIGHT + 2 * MARK_HEIGHT + 4 * GAP +
                 drawing.lane_count * LANE_HEIGHT + 2;
    print("<div class=\"wide\"><svg viewBox=\"0 0 %d %d\" shape-rendering=\"crispEdges\" "
          "role=\"img\" aria-label=\"Timeline of the log\">\n",
          LEFT + WIDTH + 2, height);
    draw_axis(&drawing, height);
    draw_mix(&drawing);
    draw_outcomes(&drawing);
    draw_checkpoints(&drawing);
    draw_collections(&drawing);
    draw_txns(&drawing);
    print("</svg></div>\n");
    print_legend(&drawing);
}

static void print_heading(const struct summary *summary, const char *path, const char *notice)
{
    print("%s<title>Log of ", HEAD);
    print_escaped(path);
    print("</title>\n<h1>Log of ");
    print_escaped(path);
    print("</h1>\n<p>%s record%s, %s", human_count(summary->total.records).text,
          plural(summary->total.records), human_size(summary->total.bytes).text);
    if (summary->first_micros != 0)
        print(", from %s to %s", timestamp_text(summary->first_micros).text,
              timestamp_text(summary->last_micros).text);
    print("</p>\n");
    if (notice) {
        print("<p class=\"notice\">");
        print_escaped(notice);
        print("</p>\n");
    }
}

static void print_types(const struct summary *summary)
{
    print("<h2>Records by type</h2>\n<table>\n<tr><th>type<th>records<th>size<th>share\n");
    for (enum record_type type = 1; type < RECORD_TYPE_LIMIT; type++) {
        struct amount amount = summary_of_name(summary, type);
        if (amount.records > 0)
            print("<tr><td><span class=\"key %s\">%s</span><td>%s<td>%s<td>%.1f%%\n",
                  FAMILIES[record_family(type)].style, record_name(type),
                  human_count(amount.records).text, human_size(amount.bytes).text,
                  100 * (double)amount.bytes / (double)summary->total.bytes);
    }
    print("</table>\n");
}

static sh_status describe_latest(const struct chart *chart, uint64_t count,
                                 const struct describer *describer)
{
    uint64_t records = chart->summary.total.records;
    for (uint64_t i = records - count; i < records; i++) {
        struct record record;
        TRY(source_read(describer->source, chart->latest[i % CHART_RECORDS], &record));
        describe_record(describer, &record);
    }
    return SH_OK;
}

static sh_status print_latest(const struct chart *chart, struct source *source)
{
    uint64_t count = min_u64(chart->summary.total.records, CHART_RECORDS);
    char *text = NULL;
    size_t length;
    FILE *lines = open_memstream(&text, &length);
    if (!lines)
        return FAIL(SH_NO_MEMORY, "out of memory");
    const struct describer describer = {{.to = lines}, source, &(struct focus){0}, false};
    sh_status status = describe_latest(chart, count, &describer);
    if (fclose(lines) != 0 || !text)
        status = FAIL(SH_NO_MEMORY, "out of memory");
    if (status == SH_OK) {
        print("<h2>The last %" PRIu64 " record%s</h2>\n<pre class=\"wide\">", count, plural(count));
        print_html(text);
        print("</pre>\n");
    }
    free(text);
    return status;
}

sh_status chart_print(const struct chart *chart, struct source *source, const char *notice)
{
    print_heading(&chart->summary, source->log.dir.path, notice);
    if (chart->summary.total.records > 0) {
        print_drawing(chart);
        print_types(&chart->summary);
        TRY(print_latest(chart, source));
    }
    print("</html>\n");
    return SH_OK;
}
