/* Where the offline reader gets its records: a heap's own segments, or an archive of them. */
#ifndef INSPECT_LOG_OFFLINE_SOURCE_H
#define INSPECT_LOG_OFFLINE_SOURCE_H

#include "inspect/log/offline.h"
#include "log/frame.h"

struct offline_source {
    /* Fills in what struct offline says of the log. SH_NOT_FOUND if the directory has none. */
    sh_status (*open)(struct offline *log);
    void (*close)(struct offline *log); /* also after a failed open */

    /* A record whose checksum is right. Otherwise as offline_read. */
    sh_status (*read)(struct offline *log, enum offline_cursor cursor, lsn_t lsn,
                      const struct frame **frame);

    /* Moves lsn on to a whole record that starts before stop, or gives SH_NOT_FOUND. */
    sh_status (*search)(struct offline *log, enum offline_cursor cursor, lsn_t *lsn, lsn_t stop);
};

extern const struct offline_source heap_source, archive_source;

#endif
