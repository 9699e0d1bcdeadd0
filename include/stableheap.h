/* stableheap: a heap that survives crashes.
 *
 * Allocate structs, link them, and change them between sh_begin and sh_commit. Whatever a stable
 * root reaches is durable; the rest is collected. This header is the contract, and the manual
 * pages of section 3 are made from it. stableheap(7) lists the options and the counters.
 */
#ifndef STABLEHEAP_H
#define STABLEHEAP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

#define SH_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

/* ---- Results ----
 *
 * A call that fails inside a transaction dooms it: later calls fail, and sh_commit rolls back and
 * returns the first failure. SH_NOT_FOUND is an answer and dooms nothing. A failed call zeroes the
 * references, counts and handles that it would have returned. The library never prints, exits or
 * aborts because of a caller's mistake or a bad file. No call is a cancellation point, and nor is
 * the body of sh_transact.
 */

typedef enum {
    SH_OK = 0,        /* success */
    SH_NOT_FOUND,     /* no such key, name or position */
    SH_DEADLOCK,      /* chosen to break a cycle of waits: abort and run again */
    SH_TIMEOUT,       /* waited longer than lock-timeout */
    SH_BUSY,          /* the heap, or a prepared transaction, is in use */
    SH_INVALID,       /* a caller's mistake, or input past a limit */
    SH_TYPE_MISMATCH, /* the object is of another type, or of a shape that cannot be converted */
    SH_NO_MEMORY,     /* memory, address space, descriptors or threads ran out */
    SH_NO_SPACE,      /* the disk is full; nothing acknowledged is lost */
    SH_IO,            /* a read, write or sync failed; reopen the heap */
    SH_CORRUPT,       /* a file is damaged or missing */
    SH_VERSION        /* a file was written by a newer release */
} sh_status;

/* A few fixed words for a status. Never NULL. */
SH_API const char *sh_strerror(sh_status status);

/* This thread's last failure in full: file, offset, field, cause. Read it straight after the call
 * that failed. A missing key or the end of a map is no failure, and leaves the text as it was. */
SH_API const char *sh_last_error(void);

/* The library's release, such as "1.0.0". */
SH_API const char *sh_version(void);

/* ---- Heaps ----
 *
 * A heap is a directory. It needs no size in advance, and can be moved or copied while it is
 * closed.
 */

/* Any number of threads may use one at once. It does not pass through fork. */
typedef struct sh_heap sh_heap;

/* Creates or recovers the heap in a directory, which one process owns at a time. options is NULL
 * or "name=value,name=value"; STABLEHEAP_OPTIONS in the environment overrides it. SH_BUSY if the
 * heap is open already, even in this process. SH_NOT_FOUND if the directory's parent is missing, or
 * if the heap is and the options forbid creating it. SH_INVALID for a bad option, and for a
 * directory that holds other files, hidden ones aside. */
SH_API sh_status sh_open(const char *dir, const char *options, sh_heap **heap);

/* Makes every commit durable, and frees the heap's memory. SH_BUSY, and nothing changes, while
 * transactions are open. Otherwise it waits for other threads' calls and ends the handle, and later
 * calls on the heap or on its transactions are SH_INVALID. SH_IO if one of its files has been
 * removed or replaced. Objects that a finished collection found unreachable are then in no file of
 * the heap. */
SH_API sh_status sh_close(sh_heap *heap);

/* Makes every earlier commit durable. */
SH_API sh_status sh_sync(sh_heap *heap);

/* Writes out what is dirty, so that a recovery starts here, and frees old log. Stops nobody. SH_IO
 * if one of the heap's files has been removed or replaced. */
SH_API sh_status sh_checkpoint(sh_heap *heap);

/* Copies the heap into a new or empty directory, verifying what it copies. The copy opens as a heap
 * that holds every commit from before the call; one that was cut short does not open at all. Other
 * threads go on meanwhile, and only the next flip waits. */
SH_API sh_status sh_backup(sh_heap *heap, const char *dir);

/* ---- Collecting and watching ----
 *
 * Collections start by themselves, unless the option gc is manual. One begins with a flip, and then
 * copies the live objects in short steps while transactions go on.
 */

/* sh_collect finishes any collection and then runs a whole one. sh_collect_start flips and
 * returns. Both wait, as for a lock, for a transaction that began before the previous flip.
 * SH_NO_SPACE, and nothing changes, if the disk has no room for a copy of the live objects. */
SH_API sh_status sh_collect(sh_heap *heap);
SH_API sh_status sh_collect_start(sh_heap *heap);

/* Does one bounded step of the collection under way, if any, and sets done once no work is left. */
SH_API sh_status sh_collect_step(sh_heap *heap, bool *done);

/* Reads a counter or gauge; an unknown name is SH_NOT_FOUND. sh_stat_name lists the names, and
 * gives NULL after the last. */
SH_API sh_status sh_stat(sh_heap *heap, const char *name, uint64_t *value);
SH_API const char *sh_stat_name(size_t index);

/* Checks the invariants of heap, tracker and collector over every reachable object. SH_CORRUPT
 * names the first that does not hold. Other threads' changes wait meanwhile. */
SH_API sh_status sh_verify(sh_heap *heap);

/* ---- Options on a command line ----
 *
 * With these, a program takes every heap option as a flag, as the stableheap command does.
 */

enum { SH_OPTIONS_BYTES = 8192 }; /* room for any option string */

/* Takes each --name=value that names a heap option out of argv, up to a "--", and writes them to
 * options as a string for sh_open. Other arguments stay, in order. A bad value, or too
 * little room, is SH_INVALID and leaves argv as it was. */
SH_API sh_status sh_options_take(int *argc, char **argv, char *options, size_t size_bytes);

/* The same, and it also takes looser spellings where they are valid heap flags: --name value, a
 * bare --read-only, either case, and _ for -. The program must have no flag of such a name. */
SH_API sh_status sh_options_take_any(int *argc, char **argv, char *options, size_t size_bytes);

/* Prints those flags, with their meanings and defaults. */
SH_API void sh_options_help(FILE *to);

/* ---- Transactions ----
 *
 * Serializable: read and write locks on objects, held to the end, with deadlocks detected at once.
 * One thread uses a transaction at a time. It may move between threads, and a thread may have
 * several. A wait for a lock that lasts longer than the option lock-timeout is SH_TIMEOUT.
 */

/* Good from sh_begin until sh_commit or sh_abort. */
typedef struct sh_txn sh_txn;

enum {
    SH_READ_ONLY = 1, /* making or changing an object or a root is SH_INVALID */
    SH_LOCK_HEAP = 2, /* one lock on the whole heap, shared with SH_READ_ONLY, else exclusive */
    SH_NO_SYNC = 4 /* a crash, but not exit, may lose the last second: the newest commits, whole */
};

/* flags is 0, or any of those above joined by |. A lock on the whole heap takes the place of the
 * locks on objects and conflicts with them, so sh_begin may wait. */
SH_API sh_status sh_begin(sh_heap *heap, unsigned flags, sh_txn **txn);

/* Ends txn, whatever it returns. On success, unless txn has SH_NO_SYNC, what it wrote is durable,
 * and so is what it read from commits without that flag. A doomed transaction is rolled back, and
 * its first failure returned. After SH_IO the outcome is unknown until the heap is reopened. */
SH_API sh_status sh_commit(sh_txn *txn);

/* Undoes txn and ends it. An earlier failure of txn is not returned. */
SH_API sh_status sh_abort(sh_txn *txn);

/* The first failure of txn, or SH_OK. */
SH_API sh_status sh_txn_status(const sh_txn *txn);

/* Commits if body returns SH_OK, and aborts otherwise. The transaction's first failure goes before
 * the body's result. A deadlock's victim is run again, and keeps its age, so it never starves.
 * Since body may run several times, it should change nothing outside the heap that a later run does
 * not set afresh. It must not end the transaction itself. */
SH_API sh_status sh_transact(sh_heap *heap, unsigned flags, sh_status (*body)(sh_txn *, void *),
                             void *arg);

/* ---- Nesting and two-phase commit ----
 *
 * A child transaction is a part of its parent that can be undone by itself. A prepared transaction
 * waits, with its changes and locks, for a decision that is made elsewhere.
 */

/* A child ends with sh_commit or sh_abort, and its parent may not be used meanwhile. Its failure
 * dooms only itself, a deadlock aside. Its commit syncs nothing, and lasts only if its parent
 * commits. It may not write its parent's immutable objects. If it aborts, its own new objects are
 * SH_INVALID, and its locks stay with its parent as read locks.
 *
 * The parent's sh_new and sh_write pointers can be written again once the child has ended. The
 * child calls sh_write for itself, or its abort would not undo the change. The pointers of a child
 * that has aborted may only be read: a store through one is kept as the parent's, or fails the
 * commit. */
SH_API sh_status sh_begin_child(sh_txn *parent, sh_txn **child);

/* Syncs, and promises that txn can still commit or abort after any crash. Only sh_commit and
 * sh_abort may follow, and its references and pointers end here. SH_INVALID for a child, and for a
 * name that another prepared transaction has. A call that is refused afterwards dooms nothing. */
SH_API sh_status sh_prepare(sh_txn *txn, const char *name);

/* sh_close or a crash lets go of a prepared transaction's handle, and this gives one again:
 * SH_NOT_FOUND for an unknown name, SH_BUSY if it is held. One that is in doubt again after a crash
 * in its sh_abort must be aborted again. */
SH_API sh_status sh_resume_prepared(sh_heap *heap, const char *name, sh_txn **txn);

/* Called for each name of a list, in strcmp order. Any result but SH_OK ends the list, and is
 * returned. */
typedef sh_status (*sh_name_visitor)(const char *name, void *arg);

/* Lists the prepared transactions, whether or not their handles are held. */
SH_API sh_status sh_list_prepared(sh_heap *heap, sh_name_visitor visit, void *arg);

/* ---- Types ----
 *
 * A type names a struct and lists its fields. It needs no registration, and the heap keeps a copy,
 * so that tools can print any object. Using an object as a type of another name is
 * SH_TYPE_MISMATCH.
 */

/* All zero, SH_NULL, is null. Compare references with sh_same: an object's reference changes as it
 * moves. */
typedef struct {
    uint64_t bits;
} sh_ref;

/* What a field holds. These numbers are stored in heaps. */
typedef enum {
    SH_KIND_INT8 = 1,
    SH_KIND_INT16,
    SH_KIND_INT32,
    SH_KIND_INT64,
    SH_KIND_UINT8,
    SH_KIND_UINT16,
    SH_KIND_UINT32,
    SH_KIND_UINT64,
    SH_KIND_CHAR,
    SH_KIND_BOOL,
    SH_KIND_FLOAT,
    SH_KIND_DOUBLE,
    SH_KIND_REF
} sh_kind;

/* One member of a struct, as SH_FIELD describes it. */
typedef struct {
    const char *name;
    size_t offset_bytes;
    size_t size_bytes; /* of the whole member, if it is an array */
    sh_kind kind;
    uint32_t reserved[3];
} sh_field;

enum { SH_IMMUTABLE = 1 }; /* the one flag of an sh_type */

/* Must not change while a transaction that has used it is open. Under one name, fields match by
 * name: added ones read as zero, removed ones are dropped, order is free, and numbers may widen.
 * Any other change is SH_TYPE_MISMATCH, naming the field.
 * Writing an object in another shape rewrites and logs all of it, even for an sh_store of one
 * element. A later store through one of the transaction's pointers to its former shape fails the
 * commit. */
typedef struct {
    const char *name;
    const sh_field *fields;
    size_t field_count;
    size_t size_bytes;
    uint32_t align_bytes;
    uint32_t flags;
    uint64_t reserved[3];
} sh_type;

/* For arrays of bytes, arrays of references, and the strings of sh_new_string. */
SH_API extern const sh_type sh_byte_type, sh_ref_type, sh_string_type;

/* clang-format off */
#ifdef __cplusplus
#define SH_NULL (sh_ref{0})
#define SH_ALIGN_OF_(type) alignof(type)
#define SH_KIND_OF_(struct_type, member) \
    sh_detail::kind_of(static_cast<decltype(&static_cast<struct_type *>(nullptr)->member)>(nullptr))
#define SH_SIZE_OF_(struct_type, member) sizeof(static_cast<struct_type *>(nullptr)->member)
#else
#define SH_NULL ((sh_ref){0})
#define SH_ALIGN_OF_(type) _Alignof(type)
#define SH_CASE_(type, kind) \
    type *: (kind), const type *: (kind), type (*)[]: (kind), const type (*)[]: (kind) /* NOLINT */
#define SH_KIND_OF_(struct_type, member) _Generic(&((struct_type *)0)->member, \
    SH_CASE_(signed char, SH_KIND_INT8), SH_CASE_(unsigned char, SH_KIND_UINT8), \
    SH_CASE_(short, SH_KIND_INT16),      SH_CASE_(unsigned short, SH_KIND_UINT16), \
    SH_CASE_(int, SH_KIND_INT32),        SH_CASE_(unsigned, SH_KIND_UINT32), \
    SH_CASE_(long, SH_KIND_INT64),       SH_CASE_(unsigned long, SH_KIND_UINT64), \
    SH_CASE_(long long, SH_KIND_INT64),  SH_CASE_(unsigned long long, SH_KIND_UINT64), \
    SH_CASE_(char, SH_KIND_CHAR),        SH_CASE_(bool, SH_KIND_BOOL), \
    SH_CASE_(float, SH_KIND_FLOAT),      SH_CASE_(double, SH_KIND_DOUBLE), \
    SH_CASE_(sh_ref, SH_KIND_REF))
#define SH_SIZE_OF_(struct_type, member) sizeof(((struct_type *)0)->member)
#endif

/* A member is an integer, bool, float, double or sh_ref, or a one-dimensional array of those.
 * Name nested members singly (pos.x). A raw pointer does not compile. */
#define SH_FIELD(struct_type, member) \
    {#member, offsetof(struct_type, member), SH_SIZE_OF_(struct_type, member), \
     SH_KIND_OF_(struct_type, member), {0, 0, 0}}

#define SH_TYPE_(name, struct_type, fields, flags) \
    {(name), (fields), sizeof(fields) / sizeof((fields)[0]), sizeof(struct_type), \
     SH_ALIGN_OF_(struct_type), (flags), {0, 0, 0}}

/* fields is an array with an SH_FIELD for every member. Leaving out eight aligned bytes is
 * SH_INVALID at the first use. A smaller gap passes for padding, which a change of shape or a dump
 * does not keep. */
#define SH_TYPE(name, struct_type, fields) SH_TYPE_(name, struct_type, fields, 0)

/* Written only by the transaction that made it, and read without a lock. */
#define SH_IMMUTABLE_TYPE(name, struct_type, fields) \
    SH_TYPE_(name, struct_type, fields, SH_IMMUTABLE)
/* clang-format on */

/* ---- Objects ----
 *
 * An object is count elements of one type, 8-byte aligned. Every reference and pointer that a
 * transaction obtains is good until it ends. A reference kept longer names the same object or is
 * SH_INVALID; to keep an object, put it under a root or take a handle.
 */

/* Zeroed, and writable until the transaction ends; NULL on failure. count may be 0. There is no
 * free. */
SH_API void *sh_new(sh_txn *txn, const sh_type *type, size_t count, sh_ref *ref);

/* Lock an object, for reading or for writing, and give its first element. Both give NULL for a null
 * reference, which is no failure, and NULL on failure. Both cost the whole object. After a change,
 * an earlier sh_read pointer may show either version. The pointers of the last 16 sh_read calls can
 * go straight to a system call; read an older one again first. References that are assigned through
 * a pointer are checked when a child next begins or commits, if the pointer was obtained since one
 * last began or ended. All are checked by the top level's sh_commit or sh_prepare. */
SH_API const void *sh_read(sh_txn *txn, const sh_type *type, sh_ref ref);
SH_API void *sh_write(sh_txn *txn, const sh_type *type, sh_ref ref);

/* Move a range of elements, and cost only that, unless a store changes the object's shape. Null or
 * out of range is SH_INVALID. */
SH_API sh_status sh_load(sh_txn *txn, const sh_type *type, sh_ref ref, size_t first, size_t count,
                         void *to);
SH_API sh_status sh_store(sh_txn *txn, const sh_type *type, sh_ref ref, size_t first, size_t count,
                          const void *from);

/* An immutable object of sh_string_type. Its count includes the NUL. */
SH_API sh_status sh_new_string(sh_txn *txn, const char *text, sh_ref *ref);

/* The number of elements: 0 for null, and on failure. */
SH_API size_t sh_count(sh_txn *txn, sh_ref ref);

/* Needs no transaction. */
SH_API bool sh_is_null(sh_ref ref);

/* Whether the object's type has that name. A no dooms nothing. */
SH_API bool sh_is_type(sh_txn *txn, const sh_type *type, sh_ref ref);

/* Whether both name one object, or both are null. */
SH_API bool sh_same(sh_txn *txn, sh_ref a, sh_ref b);

/* ---- Roots and handles ----
 *
 * What a stable root reaches survives a crash. What only a volatile root reaches is shared between
 * threads and just as transactional, but is gone after a restart, and writes no log unless it has
 * once been stable.
 */

/* Each area has names of its own. */
typedef enum { SH_STABLE, SH_VOLATILE } sh_area;

/* An unset root reads as null, and setting null removes it. */
SH_API sh_status sh_root_get(sh_txn *txn, sh_area area, const char *name, sh_ref *ref);
SH_API sh_status sh_root_set(sh_txn *txn, sh_area area, const char *name, sh_ref ref);

/* Calls visit for each root that is set, in strcmp order, and locks all of the area's names. */
SH_API sh_status sh_list_roots(sh_txn *txn, sh_area area, sh_name_visitor visit, void *arg);

/* A handle keeps an object alive, and follows it as it moves, until it is released or the heap is
 * closed. It makes nothing durable. A handle to a new object works in other transactions once
 * txn has committed, and is SH_INVALID to get if txn aborts. All zero is no handle. */
typedef struct {
    uint64_t bits;
} sh_handle;

/* sh_handle_get gives the object's reference for use in txn. A released handle is SH_INVALID. */
SH_API sh_status sh_handle_new(sh_txn *txn, sh_ref ref, sh_handle *handle);
SH_API sh_status sh_handle_get(sh_txn *txn, sh_handle handle, sh_ref *ref);

/* Takes effect at once, outside any transaction. Releasing no handle does nothing. */
SH_API sh_status sh_handle_release(sh_heap *heap, sh_handle handle);

/* ---- Maps ----
 *
 * A map leads from keys, which are any bytes, to references. It is an object like any other, and is
 * ordered by memcmp, a shorter key first. Values may be null. A missing key is SH_NOT_FOUND, and a
 * null map is SH_INVALID. While 32 prepared transactions have added keys to one map or removed
 * them, the next commit that does so waits.
 */

enum { SH_KEY_MAX_BYTES = 1024 }; /* a key may also be empty */

SH_API extern const sh_type sh_map_type; /* for sh_is_type (a write with it is SH_INVALID) */

/* An empty map. */
SH_API sh_status sh_map_new(sh_txn *txn, sh_ref *map);

/* sh_map_put copies the key, and replaces any value that it had. */
SH_API sh_status sh_map_put(sh_txn *txn, sh_ref map, const void *key, size_t length, sh_ref value);
SH_API sh_status sh_map_get(sh_txn *txn, sh_ref map, const void *key, size_t length, sh_ref *value);
SH_API sh_status sh_map_delete(sh_txn *txn, sh_ref map, const void *key, size_t length);

/* The number of keys. */
SH_API sh_status sh_map_count(sh_txn *txn, sh_ref map, size_t *count);

/* A place in a map, good for one transaction. It needs no release, and keeps its place by key when
 * the transaction changes the map. Each call fills in the entry, or answers SH_NOT_FOUND and
 * stays beside the key: after a seek past the end, sh_map_previous gives the last entry. */
typedef struct {
    sh_ref value;
    size_t length;
    unsigned char key[SH_KEY_MAX_BYTES];
    uint64_t internal[24];
} sh_cursor;

/* The entry with the least key, or with the greatest. */
SH_API sh_status sh_map_first(sh_txn *txn, sh_ref map, sh_cursor *cursor);
SH_API sh_status sh_map_last(sh_txn *txn, sh_ref map, sh_cursor *cursor);

/* The first entry at or after key. */
SH_API sh_status sh_map_seek(sh_txn *txn, sh_ref map, const void *key, size_t length,
                             sh_cursor *cursor);

/* The entry after the cursor's key, or the one before it. */
SH_API sh_status sh_map_next(sh_txn *txn, sh_cursor *cursor);
SH_API sh_status sh_map_previous(sh_txn *txn, sh_cursor *cursor);

/* ---- Vectors ----
 *
 * A growable sequence of references. An index out of range is SH_INVALID, and popping an empty
 * vector is SH_NOT_FOUND.
 */

SH_API extern const sh_type sh_vector_type; /* for sh_is_type (a write with it is SH_INVALID) */

/* An empty vector. */
SH_API sh_status sh_vector_new(sh_txn *txn, sh_ref *vector);

/* The number of elements. */
SH_API sh_status sh_vector_count(sh_txn *txn, sh_ref vector, size_t *count);

/* Indexes start at 0. sh_vector_set does not make the vector longer. */
SH_API sh_status sh_vector_get(sh_txn *txn, sh_ref vector, size_t index, sh_ref *value);
SH_API sh_status sh_vector_set(sh_txn *txn, sh_ref vector, size_t index, sh_ref value);

/* Add an element at the end, or take the last one away. */
SH_API sh_status sh_vector_push(sh_txn *txn, sh_ref vector, sh_ref value);
SH_API sh_status sh_vector_pop(sh_txn *txn, sh_ref vector, sh_ref *value);

#ifdef __cplusplus
}

#include <type_traits>

namespace sh_detail
{
template <typename Member> constexpr sh_kind kind_of(Member *)
{
    using T = std::remove_cv_t<std::remove_extent_t<Member>>;
    if constexpr (std::is_enum_v<T>) {
        return kind_of(static_cast<std::underlying_type_t<T> *>(nullptr));
    } else if constexpr (std::is_same_v<T, sh_ref>) {
        return SH_KIND_REF;
    } else if constexpr (std::is_same_v<T, bool>) {
        return SH_KIND_BOOL;
    } else if constexpr (std::is_same_v<T, char>) {
        return SH_KIND_CHAR;
    } else if constexpr (std::is_same_v<T, float>) {
        return SH_KIND_FLOAT;
    } else if constexpr (std::is_same_v<T, double>) {
        return SH_KIND_DOUBLE;
    } else {
        static_assert(std::is_integral_v<T> && sizeof(T) <= 8,
                      "SH_FIELD takes numbers, sh_ref and arrays of those; link with sh_ref");
        constexpr int first = std::is_signed_v<T> ? SH_KIND_INT8 : SH_KIND_UINT8;
        return static_cast<sh_kind>(first + (sizeof(T) == 8 ? 3 : sizeof(T) / 2));
    }
}
} // namespace sh_detail
#endif

#endif
