/* The commands that change the graph.
 *
 * The load builds ordinary objects, and then sets one root. So a load that is killed leaves the
 * heap as it was, and one that replaces an earlier graph leaves that to the collector.
 */
#include "commands.h"

#include <string.h>
#include <unistd.h>

enum { SYNSETS_PER_PROGRESS = 4096 };

/* A terminal sees one line count up; anything else gets only its last state. */
static void show_progress(const char *verb, size_t done, size_t total)
{
    if (done == total)
        fprintf(stderr, "%s %zu of %zu synsets\n", verb, done, total);
    else if (done % SYNSETS_PER_PROGRESS == 0 && isatty(STDERR_FILENO))
        fprintf(stderr, "%s %zu of %zu synsets\r", verb, done, total);
}

static sh_status link_synset(sh_txn *txn, const struct wordnet *wordnet, const struct data *data,
                             size_t number)
{
    const struct data_synset *source = &data->synsets[number];
    sh_ref ref;
    sh_vector_get(txn, wordnet->synsets, number, &ref);
    struct synset *synset = sh_write(txn, &synset_type, ref);
    struct pointer *pointers =
        synset ? sh_new(txn, &pointer_type, source->pointer_count, &synset->pointers) : NULL;

    for (size_t i = 0; pointers && i < source->pointer_count; i++) {
        const struct data_pointer *pointer = &data->pointers[source->first_pointer + i];
        sh_vector_get(txn, wordnet->synsets, pointer->target, &pointers[i].target);
        memcpy(pointers[i].symbol, pointer->symbol, SYMBOL_BYTES);
        pointers[i].source_word = pointer->source_word;
        pointers[i].target_word = pointer->target_word;
    }
    return sh_txn_status(txn);
}

sh_status wordnet_load(sh_txn *txn, void *arg)
{
    const struct data *data = &((const struct request *)arg)->data;
    sh_ref root;
    struct wordnet *wordnet = sh_new(txn, &wordnet_type, 1, &root);
    if (!wordnet)
        return sh_txn_status(txn);
    sh_vector_new(txn, &wordnet->synsets);
    sh_map_new(txn, &wordnet->index);

    for (size_t i = 0; i < data->synset_count; i++) {
        const struct data_synset *source = &data->synsets[i];
        sh_ref synset;
        TRY(synset_new(txn, wordnet, source, &data->words[source->first_word], &synset));
        show_progress("indexed", i + 1, data->synset_count);
    }
    for (size_t i = 0; i < data->synset_count; i++) {
        TRY(link_synset(txn, wordnet, data, i));
        show_progress("linked", i + 1, data->synset_count);
    }
    return sh_root_set(txn, SH_STABLE, WORDNET_ROOT, root);
}

static sh_status append_pointer(sh_txn *txn, sh_ref from, struct pointer pointer)
{
    struct synset *synset = sh_write(txn, &synset_type, from);
    if (!synset)
        return sh_txn_status(txn);
    const sh_ref shorter = synset->pointers;
    const size_t count = sh_count(txn, shorter);
    struct pointer *pointers = sh_new(txn, &pointer_type, count + 1, &synset->pointers);
    if (!pointers)
        return sh_txn_status(txn);
    pointers[count] = pointer;
    return count ? sh_load(txn, &pointer_type, shorter, 0, count, pointers) : SH_OK;
}

sh_status wordnet_add(sh_txn *txn, void *arg)
{
    char **operands = ((const struct request *)arg)->operands;
    const char *word = operands[0];
    const char *gloss = operands[2];
    if (!is_plain_text(word) || !is_plain_text(gloss))
        return EXAMPLE_FAIL(SH_INVALID, "a word or a gloss may not hold control characters");

    struct wordnet wordnet;
    struct senses kinds;
    TRY(wordnet_read(txn, &wordnet));
    TRY(senses_require(txn, &wordnet, operands[1], &kinds));
    const sh_ref parent = kinds.synsets[0];
    const struct synset *kind = sh_read(txn, &synset_type, parent);
    REQUIRE(txn, kind, "the index names no synset");

    const struct data_synset source = {
        .part_of_speech = kind->part_of_speech, .gloss = gloss, .word_count = 1};
    sh_ref child;
    TRY(synset_new(txn, &wordnet, &source, &word, &child));
    TRY(append_pointer(txn, child, (struct pointer){.target = parent, .symbol = "@"}));
    return append_pointer(txn, parent, (struct pointer){.target = child, .symbol = "~"});
}
