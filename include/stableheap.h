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
 * A call that fails inside a transaction dooms it, which means that later calls in it fail too, and
 * that sh_commit rolls it back and returns the first failure. SH_NOT_FOUND is an answer rather than
 * a failure, and dooms nothing. A failed call zeroes the references, counts and handles that it
 * would have returned. The library never prints, exits or aborts because of a caller's mistake or a
 * bad file. No call is a cancellation point for pthread_cancel, and nor is the body of sh_transact.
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

/* Gives a short, fixed description of a status. The result is never NULL. */
SH_API const char *sh_strerror(sh_status status);

/* Describes this thread's last failure in full, with its file, offset, field and cause. Read it
 * straight after the call that failed. A missing key or the end of a map is no failure, and leaves
 * the text as it was. */
SH_API const char *sh_last_error(void);

/* The library's release, such as "1.0.0". */
SH_API const char *sh_version(void);

/* ---- Heaps ----
 *
 * A heap is a directory. It needs no size in advance, and can be moved or copied while it is
 * closed.
 */

/* An open heap. Any number of threads may use it at once. The child of a fork cannot use it. */
typedef struct sh_heap sh_heap;

/* Opens the heap in a directory, creating it or recovering it from a crash as needed. One process
 * owns a heap at a time. options is NULL or "name=value,name=value", and STABLEHEAP_OPTIONS in the
 * environment overrides it.
 *
 * Returns SH_BUSY if the heap is open already, even in this process. Returns SH_NOT_FOUND if the
 * directory's parent is missing, or if the heap is missing and the options forbid creating it.
 * Returns SH_INVALID for a bad option, or if the directory holds files that are neither the heap's
 * nor hidden. */
SH_API sh_status sh_open(const char *dir, const char *options, sh_heap **heap);

/* Makes every commit durable, closes the heap and frees its memory. While transactions are open, it
 * returns SH_BUSY and changes nothing. Otherwise it first waits for the calls that other threads
 * are in, and later calls on the heap or on its transactions return SH_INVALID. Returns SH_IO if
 * one of the heap's files has been removed or replaced. After the close, no file of the heap holds
 * the objects that a finished collection found unreachable. */
SH_API sh_status sh_close(sh_heap *heap);

/* Makes every earlier commit durable. */
SH_API sh_status sh_sync(sh_heap *heap);

/* Takes a checkpoint: writes the changed pages to disk, so that a recovery can start from this
 * point, and frees the log that is no longer needed. Other threads go on meanwhile. Returns SH_IO
 * if one of the heap's files has been removed or replaced. */
SH_API sh_status sh_checkpoint(sh_heap *heap);

/* Copies the heap into a new or empty directory, verifying what it copies. The copy opens as a heap
 * that holds every commit from before the call. A copy that was cut short does not open at all.
 * Other threads go on meanwhile, and only the start of the next garbage collection waits. */
SH_API sh_status sh_backup(sh_heap *heap, const char *dir);

/* ---- Collecting and watching ----
 *
 * Garbage collections start by themselves, unless the option gc is manual. A collection begins with
 * a flip, the moment at which the heap switches to a new, empty space. It then copies the live
 * objects into that space in short steps, while transactions go on.
 */

/* sh_collect finishes any collection that is under way, and then runs a whole new one.
 * sh_collect_start only flips, and returns. If a transaction that began before the previous flip is
 * still running, both wait for it as they would for a lock. If the disk has no room for a copy of
 * the live objects, both return SH_NO_SPACE and change nothing. */
SH_API sh_status sh_collect(sh_heap *heap);
SH_API sh_status sh_collect_start(sh_heap *heap);

/* Does one bounded step of the collection under way, if any, and sets done once no work is left. */
SH_API sh_status sh_collect_step(sh_heap *heap, bool *done);

/* sh_stat reads one of the counters and gauges that stableheap(7) lists, and returns SH_NOT_FOUND
 * for an unknown name. sh_stat_name gives the name with that index, or NULL after the last. */
SH_API sh_status sh_stat(sh_heap *heap, const char *name, uint64_t *value);
SH_API const char *sh_stat_name(size_t index);

/* Checks the library's own invariants over every reachable object. If one does not hold, it returns
 * SH_CORRUPT, and the message names the first such. Other threads' changes wait meanwhile. */
SH_API sh_status sh_verify(sh_heap *heap);

/* ---- Options on a command line ----
 *
 * With these, a program takes every heap option as a flag, as the stableheap command does.
 */

enum { SH_OPTIONS_BYTES = 8192 }; /* room for any option string */

/* Removes from argv each --name=value that names a heap option, stopping at a "--", and writes them
 * to options as a string for sh_open. The other arguments stay, in order. If a value is bad or the
 * string does not fit, it returns SH_INVALID and leaves argv as it was. */
SH_API sh_status sh_options_take(int *argc, char **argv, char *options, size_t size_bytes);

/* Does the same, and also takes looser spellings where they are valid heap flags: --name value, a
 * bare --read-only, either case, and _ for -. The program must have no flag of its own with such a
 * name. */
SH_API sh_status sh_options_take_any(int *argc, char **argv, char *options, size_t size_bytes);

/* Prints those flags, with their meanings and defaults. */
SH_API void sh_options_help(FILE *to);

/* ---- Transactions ----
 *
 * Transactions are serializable: the result is as if they had run one at a time. Each takes read
 * and write locks on the objects that it uses, and holds them until it ends. A deadlock is detected
 * at once, and a wait for a lock that lasts longer than the option lock-timeout fails with
 * SH_TIMEOUT. Only one thread may use a transaction at a time, but a transaction may move between
 * threads, and a thread may have several.
 */

/* A transaction. It is valid from sh_begin until sh_commit or sh_abort. */
typedef struct sh_txn sh_txn;

enum {
    SH_READ_ONLY = 1, /* making or changing an object or a root is SH_INVALID */
    SH_LOCK_HEAP = 2, /* lock the whole heap: shared if SH_READ_ONLY is set, else exclusive */
    SH_NO_SYNC = 4    /* do not wait for the disk at commit; see sh_begin for what may be lost */
};

/* Begins a transaction. flags is 0, or any of those above joined by |. SH_LOCK_HEAP takes one lock
 * in place of the locks on objects. It conflicts with other transactions' locks on objects, so
 * sh_begin may wait.
 *
 * With SH_NO_SYNC, sh_commit does not wait for the disk. A crash may then lose such commits from
 * the last second. They are lost newest first, and never in part. A normal exit loses none. */
SH_API sh_status sh_begin(sh_heap *heap, unsigned flags, sh_txn **txn);

/* Commits txn, and ends it whatever the result. On success, unless txn has SH_NO_SYNC, what it
 * wrote is durable, and so is what it read from commits without that flag. If txn is doomed, it is
 * rolled back and its first failure is returned. After SH_IO, whether it committed is unknown until
 * the heap is reopened. */
SH_API sh_status sh_commit(sh_txn *txn);

/* Undoes txn and ends it. An earlier failure of txn is not returned. */
SH_API sh_status sh_abort(sh_txn *txn);

/* The first failure of txn, or SH_OK. */
SH_API sh_status sh_txn_status(const sh_txn *txn);

/* Runs body in a new transaction. It commits if body returns SH_OK, and aborts otherwise. If a call
 * in the transaction failed, that first failure is returned in place of the body's result. A
 * transaction that is chosen to break a deadlock is run again, and still counts as having begun at
 * its first attempt, so it cannot be chosen for ever. Since body may run several times, it should
 * change nothing outside the heap that a later run does not set afresh. It must not end the
 * transaction itself. */
SH_API sh_status sh_transact(sh_heap *heap, unsigned flags, sh_status (*body)(sh_txn *, void *),
                             void *arg);

/* ---- Nesting and two-phase commit ----
 *
 * A child transaction is a part of its parent that can be undone by itself. A prepared transaction
 * waits, with its changes and locks, for a decision that is made elsewhere.
 */

/* Begins a child, which ends with sh_commit or sh_abort. The parent may not be used until then. A
 * failure in the child dooms only the child, unless it is a deadlock. The child's commit syncs
 * nothing, and lasts only if the parent commits. The child may not write its parent's immutable
 * objects. If the child aborts, using the objects that it made is SH_INVALID, and the parent keeps
 * its locks as read locks.
 *
 * The pointers that the parent got from sh_new and sh_write can be written through again once the
 * child has ended. The child must call sh_write itself for what it changes, or its abort would not
 * undo the change. The pointers of a child that has aborted may only be read. A store through one
 * is either kept as a change of the parent's, or makes the commit fail. */
SH_API sh_status sh_begin_child(sh_txn *parent, sh_txn **child);

/* The first phase of a two-phase commit. Makes txn's changes durable under a name, and promises
 * that txn can still commit or abort after any crash. Only sh_commit and sh_abort may follow, and
 * txn's references and pointers are no longer valid. Any other call is refused, but does not doom
 * txn. Returns SH_INVALID for a child, and for a name that another prepared transaction has. */
SH_API sh_status sh_prepare(sh_txn *txn, const char *name);

/* A prepared transaction outlives sh_close and crashes, but its sh_txn does not. This call gives a
 * new one. Returns SH_NOT_FOUND for an unknown name, and SH_BUSY if the program holds that
 * transaction already. After a crash during sh_abort, the transaction may be found prepared again.
 * It must then be aborted again, and not committed. */
SH_API sh_status sh_resume_prepared(sh_heap *heap, const char *name, sh_txn **txn);

/* Called for each name of a list, in strcmp order. Any result but SH_OK ends the list, and is
 * returned. */
typedef sh_status (*sh_name_visitor)(const char *name, void *arg);

/* Lists the prepared transactions, whether or not the program holds an sh_txn for them. */
SH_API sh_status sh_list_prepared(sh_heap *heap, sh_name_visitor visit, void *arg);

/* ---- Types ----
 *
 * A type names a struct and lists its fields. It needs no registration, and the heap keeps a copy,
 * so that tools can print any object. Using an object as a type of another name is
 * SH_TYPE_MISMATCH.
 */

/* A reference to an object. The null reference, SH_NULL, is all zero. Compare references with
 * sh_same, because an object's reference changes when the object moves. */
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

/* Describes a struct. It must not change while a transaction that has used it is open.
 *
 * Versions of a struct that share a type name are called its shapes. Between shapes, fields match
 * by name: added ones read as zero, removed ones are dropped, the order may change, and numbers may
 * widen. Any other change is SH_TYPE_MISMATCH, and the message names the field.
 *
 * Writing an object in another shape than the one it has rewrites and logs all of it, even for an
 * sh_store of one element. If the transaction then stores through a pointer that it got for the
 * former shape, its commit fails. */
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

/* Makes an sh_type. fields is an array with an SH_FIELD for every member. If the fields leave eight
 * aligned bytes of the struct undescribed, the type's first use is SH_INVALID. A smaller gap is
 * taken for padding, which is not kept by a change of shape or by a dump. */
#define SH_TYPE(name, struct_type, fields) SH_TYPE_(name, struct_type, fields, 0)

/* The same, for objects that only the transaction that made them may write. They are read without a
 * lock. */
#define SH_IMMUTABLE_TYPE(name, struct_type, fields) \
    SH_TYPE_(name, struct_type, fields, SH_IMMUTABLE)
/* clang-format on */

/* ---- Objects ----
 *
 * An object is an array of elements of one type, and is 8-byte aligned. Every reference and pointer
 * that a transaction obtains is valid until that transaction ends. A reference that is used after
 * that either still names the same object, or is refused with SH_INVALID. To keep an object, put it
 * under a root or take a handle.
 */

/* Makes an object of count elements, and gives its first element, or NULL on failure. count may be
 * 0. The object starts zeroed, and is writable until the transaction ends. There is no call to free
 * it: the collector does that once it is unreachable. */
SH_API void *sh_new(sh_txn *txn, const sh_type *type, size_t count, sh_ref *ref);

/* These lock an object, for reading or for writing, and give its first element. Both give NULL on
 * failure, and also for a null reference, which is no failure. Their cost follows the size of the
 * whole object. After the object is changed, a pointer from an earlier sh_read may show either the
 * old or the new version. The pointers of the last 16 sh_read calls can be passed straight to a
 * system call. To pass an older one, call sh_read for it again first.
 *
 * A reference that is assigned through a pointer is checked later, and not at the assignment. When
 * a child begins or commits, the check covers the pointers that were obtained since a child last
 * began or ended. The top-level sh_commit or sh_prepare checks them all. */
SH_API const void *sh_read(sh_txn *txn, const sh_type *type, sh_ref ref);
SH_API void *sh_write(sh_txn *txn, const sh_type *type, sh_ref ref);

/* These copy a range of elements out of an object or into it. Their cost follows the size of the
 * range, unless a store changes the object's shape. A null reference, or a range that is not within
 * the object, is SH_INVALID. */
SH_API sh_status sh_load(sh_txn *txn, const sh_type *type, sh_ref ref, size_t first, size_t count,
                         void *to);
SH_API sh_status sh_store(sh_txn *txn, const sh_type *type, sh_ref ref, size_t first, size_t count,
                          const void *from);

/* An immutable object of sh_string_type. Its count includes the NUL. */
SH_API sh_status sh_new_string(sh_txn *txn, const char *text, sh_ref *ref);

/* The number of elements: 0 for null, and on failure. */
SH_API size_t sh_count(sh_txn *txn, sh_ref ref);

/* Whether the reference is null. This needs no transaction. */
SH_API bool sh_is_null(sh_ref ref);

/* Whether the object's type has the same name as type. A false answer dooms nothing. */
SH_API bool sh_is_type(sh_txn *txn, const sh_type *type, sh_ref ref);

/* Whether both name one object, or both are null. */
SH_API bool sh_same(sh_txn *txn, sh_ref a, sh_ref b);

/* ---- Roots and handles ----
 *
 * A root is a named reference, in the stable area or in the volatile one. Objects that a stable
 * root reaches survive a crash. Objects that only a volatile root reaches are shared between
 * threads and are just as transactional, but are gone after a restart. Changing them writes no log,
 * unless they have once been stable.
 */

/* Each area has names of its own. */
typedef enum { SH_STABLE, SH_VOLATILE } sh_area;

/* An unset root reads as null, and setting null removes it. */
SH_API sh_status sh_root_get(sh_txn *txn, sh_area area, const char *name, sh_ref *ref);
SH_API sh_status sh_root_set(sh_txn *txn, sh_area area, const char *name, sh_ref ref);

/* Calls visit for each root that is set, in strcmp order, and locks all of the area's names. */
SH_API sh_status sh_list_roots(sh_txn *txn, sh_area area, sh_name_visitor visit, void *arg);

/* A handle keeps an object alive, and follows it as it moves, until the handle is released or the
 * heap is closed. It makes nothing durable. A handle to a new object works in other transactions
 * once the one that made the object has committed. If that one aborts, sh_handle_get returns
 * SH_INVALID. A value of all zero means no handle. */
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
 * A map leads from keys, which are any bytes, to references. It is an object like any other. Keys
 * are ordered as by memcmp, and a key comes before a longer one that starts with it. Values may be
 * null. A missing key is SH_NOT_FOUND, and a null map is SH_INVALID. If 32 transactions that added
 * or removed keys of one map are all prepared, the next commit that adds or removes a key there
 * waits.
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

/* A position in a map, valid for one transaction. It needs no release, and keeps its position by
 * key when the transaction changes the map. Each call fills in the key and value of the entry that
 * it finds. If there is none, it returns SH_NOT_FOUND and the cursor stays beside the key. So after
 * a seek past the end, sh_map_previous gives the last entry. */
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
