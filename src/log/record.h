/* The log's records: every type, and the layout of its body.
 *
 * A body is a struct of this file, then what its comment names. Bodies are 8-byte aligned, have no
 * hidden padding, and are little-endian. Bytes from disk are trusted only after record_check.
 */
#ifndef LOG_RECORD_H
#define LOG_RECORD_H

#include "base/status.h"

#define FORMAT_VERSION 1 /* of every file in a heap */

typedef uint64_t lsn_t;       /* a byte position in the log; grows for the life of the heap */
typedef uint64_t txn_id_t;    /* 0 in a record that belongs to no transaction */
typedef uint64_t object_id_t; /* an object's for life, wherever it moves */
typedef uint32_t type_id_t;

#define LSN_NONE ((lsn_t)0)

enum {
    PIECE_BYTES = 32 * 1024, /* the most that one record changes */
    RECORD_BODY_MAX_BYTES = 2 * PIECE_BYTES + 1024
};

/* X(constant, number on disk, name). Records that do one job in steps share its name. */
#define RECORD_TYPES(X)                                                                            \
    X(RECORD_UPDATE, 1, "update")                                                                  \
    X(RECORD_CLR, 2, "clr")                                                                        \
    X(RECORD_COMMIT, 3, "commit")                                                                  \
    X(RECORD_ABORT, 4, "abort")                                                                    \
    X(RECORD_PREPARE_LOCKS, 5, "prepare")                                                          \
    X(RECORD_PREPARE, 6, "prepare")                                                                \
    X(RECORD_BASE_TYPE, 7, "base-commit")                                                          \
    X(RECORD_BASE_COMMIT, 8, "base-commit")                                                        \
    X(RECORD_BASE_UPDATE, 9, "base-update")                                                        \
    X(RECORD_PAGE_FETCH, 10, "page-fetch")                                                         \
    X(RECORD_PAGE_WRITE, 11, "page-fetch")                                                         \
    X(RECORD_END_WRITE, 12, "end-write")                                                           \
    X(RECORD_CHECKPOINT, 13, "checkpoint")                                                         \
    X(RECORD_CHECKPOINT_TYPE, 14, "checkpoint")                                                    \
    X(RECORD_CHECKPOINT_TXN, 15, "checkpoint")                                                     \
    X(RECORD_FLIP, 16, "flip")                                                                     \
    X(RECORD_COPY, 17, "copy")                                                                     \
    X(RECORD_COPY_PAGE, 18, "copy")                                                                \
    X(RECORD_SCAN, 19, "scan")                                                                     \
    X(RECORD_UTR, 20, "utr")

enum record_type {
#define X(constant, number, name) constant = (number),
    RECORD_TYPES(X)
#undef X
        RECORD_TYPE_LIMIT
};

struct record {
    lsn_t lsn, end; /* end is the next record's lsn */
    enum record_type type;
    txn_id_t txn;
    const void *body;
    size_t body_bytes;
};

/* How many items follow the struct of a record's body. */
#define RECORD_ITEMS(record, body, items)                                                          \
    (((record)->body_bytes - sizeof *(body)) / sizeof *(items))

/* update and base-update: then size_bytes of new value, and size_bytes of old value.
 * clr: then size_bytes of restored value. */
struct update_body {
    lsn_t previous; /* the transaction's next record to undo */
    sh_ref object;
    object_id_t id;
    type_id_t type;
    uint32_t offset; /* from the start of the object's header */
    uint32_t size_bytes;
    uint32_t header_bytes;
};

/* commit and abort. */
struct outcome_body {
    uint64_t wall_nanos;
};

/* A transaction's locks, in as many records as they need: then struct logged_lock. */
struct prepare_locks_body {
    lsn_t previous; /* the record with more of them */
};

struct logged_lock {
    uint64_t key;
    uint64_t mode;
};

/* Then the name, without a NUL. */
struct prepare_body {
    lsn_t locks;
    uint64_t wall_nanos;
};

/* A type description, when it first becomes stable and again in each checkpoint. Then its
 * encoding, which heap/type.c owns. */
struct type_body {
    type_id_t id;
    uint32_t size_bytes;
};

/* Newly stable objects: then the bytes that go at start. */
struct base_commit_body {
    sh_ref start;
    uint64_t top;        /* the space is allocated up to here */
    object_id_t next_id; /* every id given out is below this */
    uint64_t skip_bytes; /* these first bytes go on with an earlier object; whole headers follow */
};

/* Records name the files of pages by number. Each space has two: one for its objects, and one for
 * its Last Object Table (LOT), which says where a scan of each page starts. */
static inline uint64_t space_file_number(uint64_t space)
{
    return 2 * space;
}

static inline uint64_t lot_file_number(uint64_t space)
{
    return 2 * space + 1;
}

static inline uint64_t space_of_file(uint64_t file)
{
    return file / 2;
}

static inline bool is_lot_file(uint64_t file)
{
    return file % 2 == 1;
}

/* Names a page: (file << PAGE_NUMBER_BITS) | number. page-fetch lists pages that turn dirty. */
typedef uint64_t page_id_t;
enum { PAGE_NUMBER_BITS = 26 };

static inline page_id_t page_id_in(uint64_t file, uint64_t number)
{
    return file << PAGE_NUMBER_BITS | number;
}

/* Then struct page_image. The pages are about to be overwritten. */
struct page_write_body {
    uint64_t file;
    lsn_t as_of; /* redo reaches the images with this record: this one, unless redo wrote them */
};

struct page_image {
    uint32_t number;
    uint32_t crc; /* as in the page's file */
};

/* Then struct written_page. The file has been synced. */
struct end_write_body {
    uint64_t file;
    uint64_t file_pages; /* the file holds this many */
    lsn_t file_stamp;    /* its header says this or later */
};

struct written_page {
    uint32_t number;
    uint32_t rewritten; /* 1 if another write of it began after the one that was synced */
    lsn_t dirty_from;   /* LSN_NONE, unless it has changed again: the synced image is this new */
};

struct checkpoint_file {
    uint64_t pages;
    lsn_t stamp;
};

/* Where recovery starts. Its types and transactions follow in records of their own, and every page
 * that is dirty here has an end-write before the control file names this record. */
struct checkpoint_body {
    uint64_t wall_nanos;
    txn_id_t next_txn;
    object_id_t next_id;
    sh_ref anchor;
    uint64_t space, top;
    uint64_t live_bytes; /* copied by the last collection, or so far by this one */
    uint64_t from_top;   /* 0 unless space - 1 is being collected */
    uint64_t scan_page;  /* no page below it needs a scan */
    lsn_t flip;
    uint64_t drops_stubs;            /* as in the flip */
    struct checkpoint_file files[3]; /* the space, from-space, the Last Object Table */
};

struct checkpoint_txn_body {
    lsn_t first, undo_next, last_utr, prepare;
};

struct flip_body {
    uint64_t wall_nanos;
    uint64_t space; /* the new to-space */
    uint64_t from_top;
    uint64_t drops_stubs; /* 1 if no unfinished transaction has changed an object's shape */
};

/* Then struct copied_object. The copies lie one after another from to. */
struct copy_body {
    sh_ref to;
};

struct copied_object {
    uint64_t from; /* an offset in from-space */
    uint64_t cell; /* what the forwarding reference overwrote: the id, or a stub's reference */
    uint32_t size_bytes;
    uint32_t needs_scan;
};

/* One inner page of a large object. */
struct copy_page_body {
    sh_ref to;
    uint64_t from;
    uint64_t scan_from; /* the page's new entry in the Last Object Table */
};

/* From-space references between two offsets of one page were translated. */
struct scan_body {
    sh_ref object; /* the object that holds the first byte */
    uint64_t start, end;
    uint64_t scan_from; /* the page's new entry in the Last Object Table */
    uint64_t scan_page;
};

/* Then struct translation: where the objects named by a prepared transaction's undo information
 * are in this space. With no transaction, it marks that everything reachable has been copied. */
struct utr_body {
    lsn_t previous; /* the transaction's previous utr */
    uint64_t space;
};

struct translation {
    sh_ref logged, current;
};

const char *record_name(enum record_type type);

/* SH_CORRUPT unless the type is known and the body's size is one that its type can have. */
sh_status record_check(const struct record *record);

/* When a checked record was written, in nanoseconds since 1970, or 0 if its type does not say. */
uint64_t record_wall_nanos(const struct record *record);

/* What follows a body's struct. */
#define RECORD_TAIL(body) ((const void *)((body) + 1))

#endif
