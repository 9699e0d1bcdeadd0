/* Points in time, as the commands read them. */
#include "cli/text/timestamp.h"

#include "base/bits.h"
#include "support/test.h"

#include <stdlib.h>

static struct period parsed(const char *zone, const char *typed)
{
    struct period period;
    CHECK(setenv("TZ", zone, 1) == 0);
    CHECK_OK(timestamp_parse(typed, &period));
    return period;
}

static void check_period(const char *zone, const char *typed, const char *first, const char *last)
{
    struct period period = parsed(zone, typed);
    CHECK_STRING(first, timestamp_text(period.first_micros).text);
    CHECK_STRING(last, timestamp_text(period.last_micros).text);
}

static void a_time_is_one_microsecond(void)
{
    static const char *const forms[] = {"2001-02-03T04:05:06.5Z",   "2001-02-03t04:05:06,5000009z",
                                        " 2001/2/2  23:05:06.5 ",   "2001-02-03 09:35:06.50 +05:30",
                                        "2001-02-03 4:05:06.5 utc", "@981173106.5"};
    const char *const instant = "2001-02-03T04:05:06.500000Z";
    for (size_t i = 0; i < COUNT_OF(forms); i++)
        check_period("EST5", forms[i], instant, instant);
}

static void a_date_is_its_whole_day(void)
{
    check_period("EST5", "2000-12-31", "2000-12-31T05:00:00.000000Z",
                 "2001-01-01T04:59:59.999999Z");
    check_period("EST5", "2000-02-29 UTC", "2000-02-29T00:00:00.000000Z",
                 "2000-02-29T23:59:59.999999Z");
    check_period("EST5", "1970-01-01+01:00", "1970-01-01T00:00:00.000000Z",
                 "1970-01-01T22:59:59.999999Z");
}

/* Cuba's clocks go from 00:00 to 01:00 in spring, and from 01:00 back to 00:00 in autumn. */
static void a_day_is_whole_where_the_clocks_change_at_midnight(void)
{
    const char *const cuba = "CST5CDT,M3.2.0/0,M11.1.0/1";
    check_period(cuba, "2020-03-08", "2020-03-08T05:00:00.000000Z", "2020-03-09T03:59:59.999999Z");
    check_period(cuba, "2020-11-01", "2020-11-01T04:00:00.000000Z", "2020-11-02T04:59:59.999999Z");
}

static void now_and_days_by_name_follow_the_clock(void)
{
    const uint64_t second = 1000000, day = 86400 * second;
    uint64_t before = clock_wall() / 1000;
    struct period now = parsed("EAST-13", "Now"), ago = parsed("EAST-13", "1m30s AGO");
    struct period today = parsed("EAST-13", "today"), early = parsed("EAST-13", "yesterday 0:01");
    uint64_t after = clock_wall() / 1000;

    CHECK(before <= now.first_micros && now.last_micros <= after);
    CHECK(before <= ago.first_micros + 90 * second && ago.last_micros + 90 * second <= after);
    CHECK(today.first_micros <= after && before <= today.last_micros);
    CHECK_EQUAL(day - 1, today.last_micros - today.first_micros);
    uint64_t next_midnight = early.first_micros - 60 * second + day;
    CHECK_EQUAL(second * 11 * 3600, next_midnight % day);
    CHECK(next_midnight <= after && before < next_midnight + day);
}

static void what_is_ambiguous_or_impossible_is_refused(void)
{
    static const char *const bad[] = {
        "",           "01/02/2001",  "2001",          "20010203",
        "2001-02-30", "2001-02-031", "2001-02-03T",   "2001-02-03 04",
        "24:00",      "6:00 PM",     "04:05 EST",     "2001-02-0304:05",
        "@",          "@1.",         "@981173106000", "ago",
        "todayish",   "1969-12-31"};
    struct period period;
    for (size_t i = 0; i < COUNT_OF(bad); i++) {
        CHECK_STATUS(SH_INVALID, timestamp_parse(bad[i], &period));
        CHECK_MESSAGE("is not a time such as");
    }
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(a_time_is_one_microsecond),
        TEST(a_date_is_its_whole_day),
        TEST(a_day_is_whole_where_the_clocks_change_at_midnight),
        TEST(now_and_days_by_name_follow_the_clock),
        TEST(what_is_ambiguous_or_impossible_is_refused),
    };
    return RUN_TESTS(argc, argv, tests);
}
