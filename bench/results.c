/* Medians and spreads. */
#include "results.h"

#include <math.h>
#include <stdio.h>

void samples_add(struct samples *samples, double value)
{
    size_t place = samples->count++;
    for (; place > 0 && samples->values[place - 1] > value; place--)
        samples->values[place] = samples->values[place - 1];
    samples->values[place] = value;
}

static const struct samples *find(const struct results *results, const struct engine *engine,
                                  enum line line)
{
    for (size_t i = 0; i < results->plan->engine_count; i++)
        if (results->plan->engines[i] == engine && results->samples[i][line].count > 0)
            return &results->samples[i][line];
    return NULL;
}

double results_median(const struct results *results, const struct engine *engine, enum line line)
{
    const struct samples *samples = find(results, engine, line);
    if (!samples)
        return NAN;
    return (samples->values[(samples->count - 1) / 2] + samples->values[samples->count / 2]) / 2;
}

double results_spread(const struct results *results, const struct engine *engine, enum line line)
{
    const struct samples *samples = find(results, engine, line);
    if (!samples)
        return NAN;
    double range = samples->values[samples->count - 1] - samples->values[0];
    return range > 0 ? range / 2 / results_median(results, engine, line) : 0;
}

struct figure figure_of(double value)
{
    static const char *const prefixes[] = {"", " k", " M", " G"};
    size_t power = 0;
    for (; value >= 999.5 && power + 1 < COUNT_OF(prefixes); power++)
        value /= 1000;
    int decimals = (value < 99.95) + (value < 9.995);
    struct figure figure;
    snprintf(figure.text, sizeof figure.text, "%.*f%s", decimals, value, prefixes[power]);
    return figure;
}
