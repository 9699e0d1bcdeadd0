/* Draws the main lines as SVG: a panel for each, with a bar for each engine, from zero. */
#include "results.h"

#include <errno.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

enum {
    COLUMN_COUNT = 3,
    MARGIN_PX = 16,
    PANEL_WIDTH_PX = 290,
    HEADING_PX = 40,
    ROW_PX = 18,
    BAR_HEIGHT_PX = 12,
    LABEL_WIDTH_PX = 80,
    BAR_WIDTH_PX = 140,
    GAP_PX = 16
};

static const enum line charted_lines[] = {
    LINE_DURABLE, LINE_CONTENDED, LINE_UNSYNCED, LINE_TRAVERSE, LINE_LOOKUP,
    LINE_INSERT,  LINE_PUT,       LINE_GET,      LINE_RECOVERY,
};

struct panel {
    enum line line;
    const struct engine *engines[MAX_ENGINES];
    double medians[MAX_ENGINES];
    int bar_count;
    double largest;
};

static struct panel panel_make(const struct results *results, enum line line)
{
    struct panel panel = {.line = line};
    for (size_t i = 0; i < results->plan->engine_count; i++) {
        double median = results_median(results, results->plan->engines[i], line);
        if (isnan(median))
            continue;
        panel.engines[panel.bar_count] = results->plan->engines[i];
        panel.medians[panel.bar_count++] = median;
        panel.largest = median > panel.largest ? median : panel.largest;
    }
    return panel;
}

static void draw_bar(FILE *svg, const struct panel *panel, int place)
{
    const struct engine *engine = panel->engines[place];
    bool is_own = engine == &stableheap_engine;
    const char *weight = is_own ? " font-weight='bold'" : "";
    const char *other_paint = engine->is_peer ? "fill='#8c959f'" : "fill='none' stroke='#8c959f'";
    int y = HEADING_PX + place * ROW_PX;
    double width = 1 + (BAR_WIDTH_PX - 1) * panel->medians[place] / panel->largest;
    fprintf(svg, "<text x='%d' y='%d' text-anchor='end'%s>%s</text>\n", LABEL_WIDTH_PX - 6, y + 10,
            weight, engine->title);
    fprintf(svg, "<rect x='%d' y='%d' width='%.1f' height='%d' %s/>\n", LABEL_WIDTH_PX, y, width,
            BAR_HEIGHT_PX, is_own ? "fill='#0969da'" : other_paint);
    fprintf(svg, "<text x='%.1f' y='%d'%s>%s</text>\n", width + (LABEL_WIDTH_PX + 5), y + 10,
            weight, figure_of(panel->medians[place]).text);
}

static void draw_panel(FILE *svg, const struct panel *panel, int x, int y)
{
    const struct line_text *text = &line_texts[panel->line];
    fprintf(svg, "<g transform='translate(%d %d)'>\n", x, y);
    fprintf(svg, "<text y='13' font-size='13' font-weight='bold'>%s</text>\n", text->title);
    fprintf(svg, "<text y='29' fill='#59636e'>%s, %s is better</text>\n", text->unit,
            text->more_is_better ? "more" : "less");
    for (int i = 0; i < panel->bar_count; i++)
        draw_bar(svg, panel, i);
    fputs("</g>\n", svg);
}

void chart_write(const struct results *results, const char *path)
{
    struct panel panels[COUNT_OF(charted_lines)];
    int tops[COUNT_OF(charted_lines)];
    int count = 0, bottom = MARGIN_PX;
    for (size_t i = 0; i < COUNT_OF(charted_lines); i++) {
        panels[count] = panel_make(results, charted_lines[i]);
        if (panels[count].bar_count == 0)
            continue;
        tops[count] = count % COLUMN_COUNT == 0 ? bottom : tops[count - 1];
        int end = tops[count] + HEADING_PX + panels[count].bar_count * ROW_PX + GAP_PX;
        bottom = end > bottom ? end : bottom;
        count++;
    }

    FILE *svg = fopen(path, "w");
    if (!svg)
        die("%s: %s", path, strerror(errno));
    int width = 2 * MARGIN_PX + COLUMN_COUNT * PANEL_WIDTH_PX;
    fprintf(svg,
            "<svg xmlns='http://www.w3.org/2000/svg' width='%d' height='%d' viewBox='0 0 %d %d'\n"
            " font-family='Helvetica, Arial, sans-serif' font-size='11' fill='#1f2328'>\n"
            "<title>stableheap beside its peers</title>\n"
            "<rect width='100%%' height='100%%' rx='6' fill='#fff'/>\n",
            width, bottom, width, bottom);
    for (int i = 0; i < count; i++)
        draw_panel(svg, &panels[i], MARGIN_PX + i % COLUMN_COUNT * PANEL_WIDTH_PX, tops[i]);
    fputs("</svg>\n", svg);
    if (ferror(svg) || fclose(svg) != 0)
        die("%s: %s", path, strerror(errno));
}
