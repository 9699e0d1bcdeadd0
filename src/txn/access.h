/* A transaction's access to objects, for the library's own use beside the public calls. Those with
 * an sh_ namesake mean what it does. Each failure dooms the transaction.
 */
#ifndef TXN_ACCESS_H
#define TXN_ACCESS_H

#include "base/status.h"

struct heap;
struct txn;

/* Makes a handle usable, unless it is doomed, and ends one. */
void access_open(sh_txn *handle);
void access_end(sh_txn *handle);

/* SH_INVALID if the handle is NULL, has ended, or is a closed heap's or a parent process's. */
sh_status access_check_live(const sh_txn *handle);

/* The handle's first failure, with its message. */
sh_status access_status(const sh_txn *handle);

/* Unless status is SH_OK, dooms the transaction and all its open children. */
void access_doom_all(struct txn *txn, sh_status status);

/* SH_OK if the handle may be used: not NULL, ended, doomed, prepared or waiting for a child. */
sh_status access_check(sh_txn *handle);

/* The context of its table's owner. SH_INVALID if the handle is NULL or its heap is closed. */
sh_status access_find_owner(const sh_txn *handle, void **owner);

/* For a handle that has not ended. */
bool access_is_prepared(const sh_txn *handle);

/* With background=off, makes the sync that an SH_NO_SYNC commit is owed, once it is due.
 * access_check does this too. */
void access_sync_if_due(const sh_txn *handle);

/* Tells a program's ThreadSanitizer that this thread is about to let go of locks. */
void access_before_unlock(void);

/* access_check, and it may also write. */
sh_status access_check_writable(sh_txn *handle);

/* Dooms it with status and this thread's message, unless status is SH_OK or SH_NOT_FOUND.
 * Returns status. */
sh_status access_doom(sh_txn *handle, sh_status status);

void *access_new(sh_txn *handle, const sh_type *type, size_t count, sh_ref *ref);
void *access_write(sh_txn *handle, const sh_type *type, sh_ref ref);

/* sh_read for the library's own use: it does not count among the program's last 16 reads.
 * count, if not NULL, gets the object's count. */
const void *access_read_part(sh_txn *handle, const sh_type *type, sh_ref ref, size_t *count);

/* The top of the vector that a transaction read last. It is good while the epoch is the same. */
struct bookmark {
    sh_ref vector;
    uint64_t epoch;
    size_t count, height;
    const sh_ref *root; /* from access_read_for_bookmark */
    size_t root_slots;
    uint64_t reader; /* an access_serial, and how many reads it has made without a bookmark */
    size_t reads_without;
};

/* The handle is usable. The object stays in memory until the next call of the second. */
struct bookmark *access_bookmark(sh_txn *handle);
const void *access_read_for_bookmark(sh_txn *handle, const sh_type *type, sh_ref ref,
                                     size_t *count);

/* A hint that the start of an object may soon be read. The handle is usable, and ref may be
 * anything. */
void access_prefetch(const sh_txn *handle, sh_ref ref, size_t size_bytes);

sh_status access_store(sh_txn *handle, const sh_type *type, sh_ref ref, size_t first, size_t count,
                       const void *from);

/* SH_INVALID unless *ref is null or names an object. Takes no lock. Afterwards *ref is good until
 * the transaction ends, even if an earlier one obtained it. */
sh_status access_check_ref(sh_txn *handle, sh_ref *ref);

/* A number that no other transaction of this heap has had, and that changes whenever this one calls
 * access_write or access_store, or a child begins or ends. While it stays the same, a pointer from
 * access_read_part shows the object's present value. */
uint64_t access_epoch(const sh_txn *handle);

/* sh_handle_release, once the heap has been checked. */
sh_status handles_release(struct heap *heap, sh_handle kept);

/* Tells a transaction from the earlier transactions and children that were given the same handle.
 */
uint64_t access_serial(const sh_txn *handle);

/* A small number that no other open transaction has. */
unsigned access_slot(const sh_txn *handle);

#endif
