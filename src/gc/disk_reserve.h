/* The disk that collections need. None of these is called under the latch. */
#ifndef GC_DISK_RESERVE_H
#define GC_DISK_RESERVE_H

#include "heap/heap.h"

/* What there is for a copy of the whole current space. */
enum disk_room { ROOM_AMPLE, ROOM_ENOUGH, ROOM_SHORT };

/* Around a flip, in this order. The second is called with the gate closed, and the third whatever
 * became of the flip, whose message it keeps. */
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
