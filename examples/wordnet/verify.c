/* Compares the heap with the data files: every synset, word and pointer, and the index both ways.
 *
 * Added synsets, and the pointers to them, are the only things that the heap may hold beyond those.
 */
#include "commands.h"

#include <string.h>
#include <strings.h>

struct verifier {
    sh_txn *txn;
    const struct data *data;
    struct wordnet wordnet;
    size_t word_count, pointer_count; /* found to agree */
};

static bool string_is(sh_txn *txn, sh_ref ref, const char *expected)
{
    const char *text = sh_read(txn, &sh_string_type, ref);
    return text && strcmp(text, expected) == 0;
}

static bool is_added(const struct verifier *verifier, sh_ref ref)
{
    const struct synset *synset = sh_read(verifier->txn, &synset_type, ref);
    return synset && synset->offset == 0 && synset->number >= verifier->data->synset_count;
}

static bool is_indexed(const struct verifier *verifier, const char *word, sh_ref synset)
{
    struct senses senses;
    if (senses_find(verifier->txn, &verifier->wordnet, word, &senses) != SH_OK)
        return false;
    for (size_t i = 0; i < senses.count; i++)
        if (sh_same(verifier->txn, senses.synsets[i], synset))
            return true;
    return false;
}

static bool words_agree(struct verifier *verifier, const struct data_synset *source, sh_ref synset,
                        sh_ref array)
{
    const sh_ref *words = sh_read(verifier->txn, &sh_ref_type, array);
    if (!words || sh_count(verifier->txn, array) != source->word_count)
        return false;
    for (size_t i = 0; i < source->word_count; i++) {
        const char *word = verifier->data->words[source->first_word + i];
        if (!string_is(verifier->txn, words[i], word) || !is_indexed(verifier, word, synset))
            return false;
        verifier->word_count++;
    }
    return true;
}

static bool pointer_agrees(const struct verifier *verifier, const struct data_pointer *source,
                           const struct pointer *pointer)
{
    sh_ref target;
    return sh_vector_get(verifier->txn, verifier->wordnet.synsets, source->target, &target) ==
               SH_OK &&
           sh_same(verifier->txn, pointer->target, target) &&
           memcmp(pointer->symbol, source->symbol, SYMBOL_BYTES) == 0 &&
           pointer->source_word == source->source_word &&
           pointer->target_word == source->target_word;
}

static bool pointers_agree(struct verifier *verifier, const struct data_synset *source,
                           sh_ref array)
{
    const struct pointer *pointers = sh_read(verifier->txn, &pointer_type, array);
    const size_t count = sh_count(verifier->txn, array);
    if (!pointers || count < source->pointer_count)
        return false;
    for (size_t i = 0; i < source->pointer_count; i++) {
        if (!pointer_agrees(verifier, &verifier->data->pointers[source->first_pointer + i],
                            &pointers[i]))
            return false;
        verifier->pointer_count++;
    }
    for (size_t i = source->pointer_count; i < count; i++)
        if (!is_added(verifier, pointers[i].target))
            return false;
    return true;
}

/* The part of a synset that differs from the data files, or NULL. */
static const char *find_difference(struct verifier *verifier, size_t number)
{
    const struct data_synset *source = &verifier->data->synsets[number];
    sh_ref ref;
    sh_vector_get(verifier->txn, verifier->wordnet.synsets, number, &ref);
    const struct synset *synset = sh_read(verifier->txn, &synset_type, ref);
    if (!synset || synset->number != number || synset->offset != source->offset ||
        synset->part_of_speech != source->part_of_speech)
        return "identity";
    if (!string_is(verifier->txn, synset->gloss, source->gloss))
        return "gloss";
    if (!words_agree(verifier, source, ref, synset->words))
        return "words";
    return pointers_agree(verifier, source, synset->pointers) ? NULL : "pointers";
}

static bool has_word(const struct verifier *verifier, sh_ref ref, const sh_cursor *entry)
{
    const struct synset *synset = sh_read(verifier->txn, &synset_type, ref);
    if (!synset || synset->number >= verifier->data->synset_count)
        return false;
    const struct data_synset *source = &verifier->data->synsets[synset->number];
    for (size_t i = 0; i < source->word_count; i++) {
        const char *word = verifier->data->words[source->first_word + i];
        if (strlen(word) == entry->length &&
            strncasecmp(word, (const char *)entry->key, entry->length) == 0)
            return true;
    }
    return false;
}

static sh_status verify_index(const struct verifier *verifier)
{
    sh_txn *txn = verifier->txn;
    sh_cursor entry;
    for (sh_status status = sh_map_first(txn, verifier->wordnet.index, &entry); status == SH_OK;
         status = sh_map_next(txn, &entry)) {
        const sh_ref *senses = sh_read(txn, &sh_ref_type, entry.value);
        REQUIRE(txn, senses, "\"%.*s\" has no sense", (int)entry.length, entry.key);
        for (size_t i = 0; i < sh_count(txn, entry.value); i++)
            REQUIRE(txn, has_word(verifier, senses[i], &entry) || is_added(verifier, senses[i]),
                    "\"%.*s\" has a sense that the data files lack", (int)entry.length, entry.key);
    }
    return sh_txn_status(txn);
}

sh_status wordnet_verify(sh_txn *txn, void *arg)
{
    const struct data *data = &((const struct request *)arg)->data;
    struct verifier verifier = {.txn = txn, .data = data};
    size_t count;
    TRY(wordnet_read(txn, &verifier.wordnet));
    TRY(sh_vector_count(txn, verifier.wordnet.synsets, &count));
    REQUIRE(txn, count >= data->synset_count, "the heap has %zu synsets, and the data files %zu",
            count, data->synset_count);

    for (size_t i = 0; i < data->synset_count; i++) {
        const char *part = find_difference(&verifier, i);
        REQUIRE(txn, !part, "synset %08u %c differs from the data files in its %s",
                data->synsets[i].offset, data->synsets[i].part_of_speech, part);
    }
    for (size_t i = data->synset_count; i < count; i++) {
        sh_ref ref;
        sh_vector_get(txn, verifier.wordnet.synsets, i, &ref);
        REQUIRE(txn, is_added(&verifier, ref), "the heap has a synset that the data files lack");
    }
    TRY(verify_index(&verifier));

    printf("%zu synsets, %zu words and %zu pointers agree with the data files; %zu added\n",
           data->synset_count, verifier.word_count, verifier.pointer_count,
           count - data->synset_count);
    return SH_OK;
}
