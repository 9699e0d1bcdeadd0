/* Questions answered straight from the heap. Each reads only the objects on its way. */
#include "commands.h"

#include <stdlib.h>
#include <string.h>

enum { CHAIN_MAX = 1000 }; /* ends a cycle of hypernyms */

static const char *relation_name(const char *symbol)
{
    static const char *const names[][2] = {
        {"@", "is a kind of"},
        {"~", "has the kind"},
        {"@i", "is an instance of"},
        {"~i", "has the instance"},
        {"#m", "is a member of"},
        {"%m", "has the member"},
        {"#p", "is part of"},
        {"%p", "has the part"},
        {"#s", "is a substance of"},
        {"%s", "is made of"},
        {"!", "is the opposite of"},
        {"&", "is similar to"},
        {"*", "entails"},
        {">", "causes"},
        {"+", "shares a root with"},
        {";c", "is a term of"},
        {"-c", "has the term"},
    };
    for (size_t i = 0; i < sizeof names / sizeof *names; i++)
        if (strncmp(symbol, names[i][0], SYMBOL_BYTES) == 0)
            return names[i][1];
    return "is related to";
}

static const char *read_string(sh_txn *txn, sh_ref ref)
{
    const char *text = sh_read(txn, &sh_string_type, ref);
    return text ? text : "";
}

/* One line: the relation that led here, if any, then "(n) dog, domestic dog". */
static sh_status print_synset(sh_txn *txn, const char *symbol, sh_ref ref, bool with_gloss)
{
    const struct synset *synset = sh_read(txn, &synset_type, ref);
    const sh_ref *words = synset ? sh_read(txn, &sh_ref_type, synset->words) : NULL;
    REQUIRE(txn, words, "a synset is missing");

    if (symbol)
        printf("  %s ", relation_name(symbol));
    printf("(%c)", synset->part_of_speech == 's' ? 'a' : synset->part_of_speech);
    for (size_t i = 0; i < sh_count(txn, synset->words); i++)
        printf("%s %s", i > 0 ? "," : "", read_string(txn, words[i]));
    if (with_gloss)
        printf(": %s", read_string(txn, synset->gloss));
    putchar('\n');
    return sh_txn_status(txn);
}

static const struct pointer *read_pointers(sh_txn *txn, sh_ref ref, size_t *count)
{
    const struct synset *synset = sh_read(txn, &synset_type, ref);
    const struct pointer *pointers = synset ? sh_read(txn, &pointer_type, synset->pointers) : NULL;
    *count = pointers ? sh_count(txn, synset->pointers) : 0;
    return pointers;
}

static sh_status find_operand(sh_txn *txn, const struct request *request, size_t operand,
                              struct senses *senses)
{
    struct wordnet wordnet;
    TRY(wordnet_read(txn, &wordnet));
    return senses_require(txn, &wordnet, request->operands[operand], senses);
}

sh_status wordnet_senses(sh_txn *txn, void *arg)
{
    struct senses senses;
    TRY(find_operand(txn, arg, 0, &senses));
    for (size_t i = 0; i < senses.count; i++)
        TRY(print_synset(txn, NULL, senses.synsets[i], true));
    return SH_OK;
}

static const struct pointer *first_hypernym(sh_txn *txn, sh_ref synset)
{
    size_t count;
    const struct pointer *pointers = read_pointers(txn, synset, &count);
    for (size_t i = 0; i < count; i++)
        if (pointers[i].symbol[0] == '@')
            return &pointers[i];
    return NULL;
}

sh_status wordnet_hypernyms(sh_txn *txn, void *arg)
{
    struct senses senses;
    TRY(find_operand(txn, arg, 0, &senses));
    for (size_t i = 0; i < senses.count; i++) {
        TRY(print_synset(txn, NULL, senses.synsets[i], false));
        const struct pointer *up = first_hypernym(txn, senses.synsets[i]);
        for (size_t depth = 0; up; depth++) {
            REQUIRE(txn, depth < CHAIN_MAX, "the chain of hypernyms has no end");
            TRY(print_synset(txn, up->symbol, up->target, false));
            up = first_hypernym(txn, up->target);
        }
    }
    return SH_OK;
}

/* A breadth-first search. References and pointers stay good until the transaction ends, so
 * ordinary memory can hold them. */
struct step {
    sh_ref synset;
    const char *symbol; /* of the pointer that led here; NULL at the start */
    struct step *before, *after;
};

enum mark { UNSEEN, SEEN, GOAL };

struct search {
    size_t synset_count;
    uint8_t *marks; /* by synset number */
    struct step *steps;
    size_t step_count;
    struct step *arrival;
};

static sh_status find_mark(sh_txn *txn, const struct search *search, sh_ref ref, uint8_t **mark)
{
    const struct synset *synset = sh_read(txn, &synset_type, ref);
    REQUIRE(txn, synset && synset->number < search->synset_count, "a synset is missing");
    *mark = &search->marks[synset->number];
    return SH_OK;
}

static sh_status reach(sh_txn *txn, struct search *search, struct step step)
{
    uint8_t *mark;
    TRY(find_mark(txn, search, step.synset, &mark));
    if (*mark == SEEN || search->arrival)
        return SH_OK;
    if (*mark == GOAL)
        search->arrival = &search->steps[search->step_count];
    *mark = SEEN;
    search->steps[search->step_count++] = step;
    return SH_OK;
}

static sh_status explore(sh_txn *txn, struct search *search, struct senses from, struct senses to)
{
    for (size_t i = 0; i < to.count; i++) {
        uint8_t *mark;
        TRY(find_mark(txn, search, to.synsets[i], &mark));
        *mark = GOAL;
    }
    for (size_t i = 0; i < from.count; i++)
        TRY(reach(txn, search, (struct step){.synset = from.synsets[i]}));

    for (size_t next = 0; next < search->step_count && !search->arrival; next++) {
        struct step *here = &search->steps[next];
        size_t count;
        const struct pointer *pointers = read_pointers(txn, here->synset, &count);
        for (size_t i = 0; i < count; i++)
            TRY(reach(txn, search,
                      (struct step){pointers[i].target, pointers[i].symbol, here, NULL}));
    }
    return sh_txn_status(txn);
}

static sh_status print_path(sh_txn *txn, struct step *step)
{
    if (!step)
        return EXAMPLE_FAIL(SH_NOT_FOUND, "no path leads from the first word to the second");
    for (; step->before; step = step->before)
        step->before->after = step;
    for (; step; step = step->after)
        TRY(print_synset(txn, step->symbol, step->synset, false));
    return SH_OK;
}

sh_status wordnet_path(sh_txn *txn, void *arg)
{
    struct wordnet wordnet;
    struct senses from, to;
    size_t count;
    TRY(find_operand(txn, arg, 0, &from));
    TRY(find_operand(txn, arg, 1, &to));
    TRY(wordnet_read(txn, &wordnet));
    TRY(sh_vector_count(txn, wordnet.synsets, &count));

    uint8_t *marks = calloc(count, sizeof *marks);
    struct step *steps = calloc(count, sizeof *steps);
    struct search search = {.synset_count = count, .marks = marks, .steps = steps};
    sh_status status = marks && steps ? explore(txn, &search, from, to)
                                      : EXAMPLE_FAIL(SH_NO_MEMORY, "out of memory");
    if (status == SH_OK)
        status = print_path(txn, search.arrival);
    free(marks);
    free(steps);
    return status;
}
