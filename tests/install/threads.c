/* A program whose threads share their own memory only by way of transactions, for a build with
 * ThreadSanitizer. Each letter is made by one thread, and changed and freed by others.
 * With -DRACES, it has a race of its own.
 * usage: threads DIR OPTIONS */
#include <stableheap.h>

#include <pthread.h>
#include <stdlib.h>
#include <string.h>

enum { THREADS = 6, ROUNDS = 120, BOXES = 4, PARCEL_BYTES = 40000 };

struct letter {
    long stamps;
};

struct box {
    struct {
        uint64_t address; /* of a struct letter */
    } letter;
    sh_ref parcel;
};

static const sh_field box_fields[] = {SH_FIELD(struct box, letter.address),
                                      SH_FIELD(struct box, parcel)};
static const sh_type box_type = SH_TYPE("box", struct box, box_fields);

static sh_heap *heap;

struct turn {
    unsigned number;
    struct letter *fresh, *replaced;
    unsigned char bytes[PARCEL_BYTES];
};

static void check(sh_status status)
{
    if (status == SH_OK)
        return;
    (void)fprintf(stderr, "threads: %s\n", sh_last_error());
    exit(EXIT_FAILURE);
}

static struct letter *letter_in(const struct box *box)
{
    struct letter *letter = NULL;
    memcpy(&letter, &box->letter.address, sizeof box->letter.address);
    return letter;
}

/* Half of the boxes are volatile. */
static sh_status find_box(sh_txn *txn, unsigned number, bool makes, sh_ref *ref)
{
    char name[] = {(char)('a' + number % BOXES), '\0'};
    sh_area area = number % 2 ? SH_VOLATILE : SH_STABLE;
    if (!makes)
        return sh_root_get(txn, area, name, ref);
    sh_new(txn, &box_type, 1, ref);
    return sh_root_set(txn, area, name, *ref);
}

static sh_status make_boxes(sh_txn *txn, void *unused)
{
    (void)unused;
    sh_ref ref;
    for (unsigned number = 0; number < BOXES; number++)
        find_box(txn, number, true, &ref);
    return SH_OK;
}

static sh_status post(sh_txn *txn, void *arg)
{
    struct turn *turn = arg;
    sh_ref ref;
    find_box(txn, turn->number, false, &ref);
    struct box *box = sh_write(txn, &box_type, ref);
    if (!box)
        return sh_txn_status(txn);
    turn->replaced = letter_in(box);
    if (turn->replaced)
        turn->replaced->stamps++;
    box->letter.address = (uintptr_t)turn->fresh;
    if (turn->number % 3 == 0 && !sh_is_null(box->parcel))
        return sh_store(txn, &sh_byte_type, box->parcel, 0, PARCEL_BYTES, turn->bytes);
    void *parcel = sh_new(txn, &sh_byte_type, PARCEL_BYTES, &box->parcel);
    if (parcel)
        memcpy(parcel, turn->bytes, PARCEL_BYTES);
    return SH_OK;
}

static sh_status look(sh_txn *txn, void *arg)
{
    struct turn *turn = arg;
    for (unsigned i = 0; i < BOXES; i++) {
        sh_ref ref;
        find_box(txn, turn->number + i, false, &ref);
        const struct box *box = sh_read(txn, &box_type, ref);
        if (!box || !letter_in(box))
            continue;
        long stamps = letter_in(box)->stamps;
        const unsigned char *parcel = sh_read(txn, &sh_byte_type, box->parcel);
        sh_load(txn, &sh_byte_type, box->parcel, 0, PARCEL_BYTES, turn->bytes);
        if (parcel && (stamps < 0 || memcmp(parcel, turn->bytes, PARCEL_BYTES) != 0))
            return SH_CORRUPT;
    }
    return SH_OK;
}

static void *work(void *arg)
{
    struct turn *turn = arg;
    for (unsigned round = 0; round < ROUNDS; round++, turn->number += 7) {
        unsigned whole = round % 10 == 9 ? SH_LOCK_HEAP : 0;
        turn->fresh = calloc(1, sizeof *turn->fresh);
        check(turn->fresh ? SH_OK : SH_NO_MEMORY);
        turn->fresh->stamps = round;
        memset(turn->bytes, (int)round, PARCEL_BYTES);
        check(sh_transact(heap, whole | (round % 16 ? SH_NO_SYNC : 0), post, turn));
        free(turn->replaced);
        check(sh_transact(heap, whole | SH_READ_ONLY | SH_NO_SYNC, look, turn));
        if (turn->number % 101 == 0)
            check(round % 2 ? sh_checkpoint(heap) : sh_collect_start(heap));
    }
#ifdef RACES
    static volatile unsigned unguarded;
    unguarded++;
#endif
    return NULL;
}

int main(int argc, char **argv)
{
    static struct turn turns[THREADS];
    pthread_t threads[THREADS];
    check(argc == 3 ? sh_open(argv[1], argv[2], &heap) : SH_INVALID);
    check(sh_transact(heap, 0, make_boxes, NULL));
    for (unsigned i = 0; i < THREADS; i++) {
        turns[i].number = i;
        check(pthread_create(&threads[i], NULL, work, &turns[i]) ? SH_NO_MEMORY : SH_OK);
    }
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    check(sh_close(heap));
    return EXIT_SUCCESS;
}
