/* The log's records, and the layout of their bodies. log/record_list.h says what each type means.
 *
 * A body is one of this file's structs, followed by whatever the struct's comment names. Bodies are
 * 8-byte aligned, have no hidden padding, and are little-endian. A record that comes from disk may
 * be read through these structs only once record_check has passed it.
 */
#ifndef LOG_RECORD_H
#define LOG_RECORD_H

#include "base/status.h"

#define FORMAT_VERSION 1 /* of every file in a heap */

typedef uint64_t lsn_t;       /* a log sequence number: a byte position in the log */
typedef uint64_t txn_id_t;    /* 0 in a record that belongs to no transaction */
typedef uint64_t object_id_t; /* an object keeps its id wherever it moves */
typedef uint32_t type_id_t;

#define LSN_NONE ((lsn_t)0)

enum {
    PIECE_BYTES = 32 * 1024, /* the most that one record changes */
    RECORD_BODY_MAX_BYTES = 2 * PIECE_BYTES + 1024
};

enum record_type {
#define RECORD(constant, number, ...) constant = (number),
#include "log/record_list.h"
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

/* In update and base-update, it is followed by the new value and then the old one, of size_bytes
 * each. In clr, it is followed by the restored value alone. */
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

/* Followed by a list of struct logged_lock. A transaction may need several of these records. */
struct prepare_locks_body {
    lsn_t previous; /* the transaction's previous record of locks */
};

struct logged_lock {
    uint64_t key;
    uint64_t mode;
};

/* Followed by the transaction's name, without a NUL. */
struct prepare_body {
    lsn_t locks; /* its last record of locks */
    uint64_t wall_nanos;
};

/* A type description, when it first becomes stable and again in each checkpoint. Followed by its
 * encoding, which heap/type.c owns. */
struct type_body {
    type_id_t id;
    uint32_t size_bytes;
};

/* Newly stable objects. Followed by the bytes that go at start. */
struct base_commit_body {
    sh_ref start;
    uint64_t top;        /* the space is allocated up to here */
    object_id_t next_id; /* every id given out is below this */
    uint64_t skip_bytes; /* this many bytes continue an object that an earlier record began */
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

/* Names a page: (file << PAGE_NUMBER_BITS) | number. page-fetch lists pages that turn dirty. */
typedef uint64_t page_id_t;
enum { PAGE_NUMBER_BITS = 26 };

static inline page_id_t page_id_in(uint64_t file, uint64_t number)
{
    return file << PAGE_NUMBER_BITS | number;
}

/* Followed by a list of struct page_image, for pages that are about to be overwritten. The pages
 * are written as they stood at as_of. That is this record's LSN, unless redo is writing them. */
struct page_write_body {
    uint64_t file;
    lsn_t as_of;
};

struct page_image {
    uint32_t number;
    uint32_t crc; /* as in the page's file */
};

/* Followed by a list of struct written_page. The file has been synced. */
struct end_write_body {
    uint64_t file;
    uint64_t file_pages; /* the file holds this many */
    lsn_t file_stamp;    /* the stamp in the file's header is at least this */
};

struct written_page {
    uint32_t number;
    uint32_t rewritten; /* 1 if another write of it began after the one that was synced */
    lsn_t dirty_from;   /* LSN_NONE if it is clean; else the disk may lack changes from here on */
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
    sh_ref anchor; /* the table of roots */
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

/* Followed by a list of struct copied_object. The copies lie side by side, starting at `to`. */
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

/* Followed by a list of struct translation, which says where the objects that a prepared
 * transaction's undo information names are in this space. A utr that belongs to no transaction
 * marks the point at which everything reachable has been copied. */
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

/* The size of all the objects that a copy record lists. */
uint64_t record_copied_bytes(const struct record *record);

/* What follows a body's struct. */
#define RECORD_TAIL(body) ((const void *)((body) + 1))

#endif
