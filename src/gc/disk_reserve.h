/* The disk that collections need. None of these is called under the latch. */
#ifndef GC_DISK_RESERVE_H
#define GC_DISK_RESERVE_H

#include "heap/heap.h"

/* How the free disk compares with a copy of the whole current space. */
enum disk_room { ROOM_AMPLE, ROOM_ENOUGH, ROOM_SHORT };

/* These are called around a flip, in this order. The second is called with the gate closed. The
 * third is called even if the flip failed, and leaves its error message as it was. */
sh_status disk_reserve_before_flip(struct space *to, enum disk_room *room);
sh_status disk_reserve_promise(struct space *to, enum disk_room room, uint64_t *promised_bytes);
void disk_reserve_after_flip(struct heap *heap, enum disk_room room);

/* After a flip: sets aside what was only promised, if it can. */
void disk_reserve_keep_promise(struct heap *heap);

/* Unless from-space is open, gives back all that is set aside beyond the headroom. */
void disk_reserve_trim(struct heap *heap);

/* Around the removal of from-space, whose disk refills the headroom. */
void disk_reserve_before_removal(struct heap *heap);
void disk_reserve_after_removal(struct heap *heap);

/* At open, before the first transaction. */
void disk_reserve_reclaim(struct heap *heap);

#endif
