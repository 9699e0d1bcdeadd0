/* Trims and matches words, and suggests the name that a misspelled one was meant to be. */
#include "base/text.h"

#include "base/bits.h"

enum { SHORTEST_PART = 3 };

static bool is_space(char letter)
{
    return letter == ' ' || (letter >= '\t' && letter <= '\r');
}

static int folded(char letter)
{
    if (letter == '_')
        return '-';
    return letter >= 'A' && letter <= 'Z' ? letter - 'A' + 'a' : letter;
}

struct text text_of_string(const char *string)
{
    return (struct text){string, strlen(string)};
}

struct text text_trimmed(const char *start, size_t length)
{
    while (length > 0 && is_space(start[length - 1]))
        length--;
    for (; length > 0 && is_space(*start); length--)
        start++;
    return (struct text){start, length};
}

static bool same_letters(const char *a, const char *b, size_t length)
{
    for (size_t i = 0; i < length; i++)
        if (folded(a[i]) != folded(b[i]))
            return false;
    return true;
}

int text_choice(struct text text, const char *choices)
{
    for (int place = 0;; place++) {
        size_t length = strcspn(choices, "|");
        if (length == text.length && same_letters(text.start, choices, length))
            return place;
        if (choices[length] == '\0')
            return -1;
        choices += length + 1;
    }
}

bool text_is(struct text text, const char *choices)
{
    return text_choice(text, choices) >= 0;
}

bool flag_word_split(const char *word, struct flag_word *flag)
{
    if (!word || strncmp(word, "--", 2) != 0)
        return false;
    const char *name = word + 2, *equals = strchr(name, '=');
    *flag = (struct flag_word){{name, strcspn(name, "=")}, equals ? equals + 1 : NULL};
    return true;
}

bool can_be_flag_value(const char *word)
{
    return word && strncmp(word, "--", 2) != 0;
}

size_t edit_distance(const char *a, const char *b)
{
    size_t a_length = strnlen(a, EDIT_MAX_BYTES);
    size_t b_length = strnlen(b, EDIT_MAX_BYTES);
    uint8_t cost[EDIT_MAX_BYTES + 1][EDIT_MAX_BYTES + 1]; /* between prefixes of those lengths */
    for (size_t i = 0; i <= EDIT_MAX_BYTES; i++)
        cost[i][0] = cost[0][i] = (uint8_t)i;
    for (size_t i = 1; i <= a_length; i++) {
        for (size_t j = 1; j <= b_length; j++) {
            uint64_t best = min_u64(cost[i - 1][j], cost[i][j - 1]) + 1;
            best = min_u64(best,
                           cost[i - 1][j - 1] + (folded(a[i - 1]) != folded(b[j - 1]) ? 1U : 0U));
            if (i > 1 && j > 1 && folded(a[i - 1]) == folded(b[j - 2]) &&
                folded(a[i - 2]) == folded(b[j - 1]))
                best = min_u64(best, cost[i - 2][j - 2] + 1U);
            cost[i][j] = (uint8_t)best;
        }
    }
    return cost[a_length][b_length];
}

const char *nearest_name(const char *typed, const char *(*name_at)(size_t index))
{
    size_t length = strnlen(typed, EDIT_MAX_BYTES);
    const char *nearest = NULL;
    size_t least = SIZE_MAX;
    for (size_t i = 0; name_at(i); i++) {
        const char *name = name_at(i);
        size_t distance = edit_distance(typed, name);
        bool is_part = length >= SHORTEST_PART && strstr(name, typed);
        if ((is_part || distance <= length / 3 + 1) && distance < least) {
            nearest = name;
            least = distance;
        }
    }
    return nearest;
}
