/* The figures of a run, and the two ways to show them. */
#ifndef BENCH_RESULTS_H
#define BENCH_RESULTS_H

#include "plan.h"

struct samples {
    double values[MAX_REPETITIONS]; /* in rising order */
    size_t count;
};

struct results {
    const struct plan *plan;
    struct samples samples[MAX_ENGINES][LINE_COUNT]; /* by place in the plan */
};

void samples_add(struct samples *samples, double value);

/* NAN for an engine or a line that was not measured. */
double results_median(const struct results *results, const struct engine *engine, enum line line);

/* Half of the range, as a share of the median. */
double results_spread(const struct results *results, const struct engine *engine, enum line line);

/* Three digits and a prefix, such as "1.25 M". */
struct figure {
    char text[32];
};
struct figure figure_of(double value);

void report_print(const struct results *results);
void chart_write(const struct results *results, const char *path);

#endif
