/* The log, the page cache and the disk, for heap.pml.
 *
 * A file is one page: pages 0 to 2 are spaces 1 to 3, and pages 3 and 4 the Last Object Tables of
 * spaces 2 and 3. A page is four words of four bits, and each word is a sector of its own.
 */
#define PAGES 5
#define LOG_RECORDS 64

#define WORD(image, n) ((image) >> 4 * (n) & 15)
#define SET_WORD(image, n, to) image = (image) & ~(15 << 4 * (n)) | (to) << 4 * (n)

#define DIRTY 1
#define CHANGED 2
#define WRITTEN 4
#define HAS(p, flag) ((flags[p] & (flag)) != 0)

mtype = {
    UPDATE,         /* object, 16 * new value + old value, previous */
    CLR,            /* the same */
    COMMIT, ABORT, PREPARE, FLIP,
    COPY,           /* original, its cell, copy */
    SCAN,           /* object, the table's new entry */
    UTR,            /* reference as logged, as it is now, previous */
    PAGE_FETCH,     /* page */
    PAGE_WRITE,     /* page */
    END_WRITE,      /* page, rewritten, dirty_from */
    CHECKPOINT,     /* space, top + 4 * collecting, anchor */
    CHECKPOINT_TXN  /* undo_next, last_utr, 2 * first + prepared */
};
mtype = { UP, DOWN, REDO, UNDO };

typedef Record { mtype type; byte a; byte b; byte c };

Record record[LOG_RECORDS]; /* indexed by LSN, from 1 */
byte log_end, durable;
byte control;               /* the checkpoint that the control file names */
mtype phase = UP;

short memory[PAGES];
byte flags[PAGES];
short synced[PAGES], earlier[PAGES], latest[PAGES]; /* the disk, and two unsynced writes */
bool damaged[PAGES];                                /* the disk's checksum does not hold */

byte since[PAGES], redo_lsn, redo_end; /* struct dirty_pages, and where redo is */
bool torn[PAGES];

/* No step reads one of these before it has written it, so they are no part of the state. */
hidden byte i, lsn, page;
byte sector; /* the crash's own, since it chooses as it goes */

/* This and put are macros, since Spin cannot pass an expression through two inlines. */
#define append(record_type, field_a, field_b, field_c) \
    log_end++; \
    record[log_end].type = record_type; \
    record[log_end].a = field_a; \
    record[log_end].b = field_b; \
    record[log_end].c = field_c

inline erase(at) {
    record[at].type = 0; record[at].a = 0; record[at].b = 0; record[at].c = 0
}

/* pager_put. In redo, it leaves alone a page that is known to have the change. */
#define put(p, n, word) \
    if \
    :: phase != REDO && !HAS(p, DIRTY) -> append(PAGE_FETCH, p, 0, 0) \
    :: else \
    fi; \
    if \
    :: phase != REDO || HAS(p, DIRTY) || (since[p] != 0 && since[p] <= redo_lsn) -> \
        SET_WORD(memory[p], n, word); \
        flags[p] = flags[p] | DIRTY | CHANGED \
    :: else \
    fi

inline write_back(p) {
#ifndef UNANNOUNCED_WRITE
    if
    :: !HAS(p, WRITTEN) -> append(PAGE_WRITE, p, 0, 0)
    :: else
    fi;
#endif
#ifndef PAGE_BEFORE_LOG
    durable = log_end;
#endif
    assert(earlier[p] == synced[p]); /* a bound of the model */
    earlier[p] = latest[p];
    latest[p] = memory[p];
    flags[p] = flags[p] & ~CHANGED | WRITTEN
}

inline sync_file(p) {
    synced[p] = latest[p];
    earlier[p] = latest[p];
    damaged[p] = damaged[p] && !HAS(p, WRITTEN)
}

inline remove_file(p) {
    memory[p] = 0; flags[p] = 0; latest[p] = 0; damaged[p] = false;
    sync_file(p)
}

/* Each sector of a page, and its checksum, is left by any of the writes since its last sync. The
 * page is built in memory[p], which the crash has freed. */
#define TORN_PAGE (sector / 4)
#define SECTOR(image) WORD(image[TORN_PAGE], sector % 4)
#define IS_IN_FLIGHT(p) (latest[p] != synced[p] || earlier[p] != synced[p] || \
                         (damaged[p] && HAS(p, WRITTEN)))
#define IS_WHOLE(p) (memory[p] == latest[p] || memory[p] == earlier[p] || memory[p] == synced[p])

inline tear_page() {
    memory[TORN_PAGE] = synced[TORN_PAGE];
    do
    :: if
       :: skip
       :: SECTOR(earlier) != SECTOR(synced) ->
           SET_WORD(memory[TORN_PAGE], sector % 4, SECTOR(earlier))
       :: SECTOR(latest) != SECTOR(synced) && SECTOR(latest) != SECTOR(earlier) ->
           SET_WORD(memory[TORN_PAGE], sector % 4, SECTOR(latest))
       fi;
       if
       :: sector % 4 == 3 -> break
       :: else -> sector++
       fi
    od;
    flags[TORN_PAGE] = IS_WHOLE(TORN_PAGE);
    synced[TORN_PAGE] = memory[TORN_PAGE];
    earlier[TORN_PAGE] = memory[TORN_PAGE];
    latest[TORN_PAGE] = memory[TORN_PAGE];
    if
    :: damaged[TORN_PAGE] = true
    :: flags[TORN_PAGE] -> damaged[TORN_PAGE] = false
    fi;
    sector++
}

/* The log keeps what was forced, and any prefix of the rest. */
inline lose_power() {
    do
    :: d_step { log_end > durable -> erase(log_end); log_end-- }
    :: break
    od;
    do
    :: sector == 4 * PAGES -> sector = 0; break
    :: sector < 4 * PAGES && IS_IN_FLIGHT(TORN_PAGE) -> tear_page()
    :: else -> sector = sector + 4
    od;
    skip
}
