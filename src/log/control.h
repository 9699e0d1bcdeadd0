/* The control file: whose heap this is, which segments are its log, and where recovery starts. */
#ifndef LOG_CONTROL_H
#define LOG_CONTROL_H

#include "log/frame.h"
#include "log/timeline.h"

#define CONTROL_NAME "control"
#define CONTROL_NEW_NAME "control.new"

enum {
    CONTROL_COPIES = 2,
    CONTROL_SPACING_BYTES = 4096 /* so that no physical sector holds both */
};

/* start <= first <= checkpoint < durable <= limit, once there is a checkpoint. */
struct control_state {
    lsn_t start;      /* of the oldest segment */
    lsn_t first;      /* the first whole record in it */
    lsn_t checkpoint; /* LSN_NONE while the heap is being created */
    lsn_t durable;    /* the log is durable at least up to here; later records are of epoch */
    lsn_t limit;      /* the end of the newest segment */
    epoch_t epoch;

    struct timeline timeline;
    struct mark archived; /* the archive's next file starts here; below first if there is none */
    lsn_t copied;         /* see log_copied */
    bool will_fork;       /* a copy, which starts a timeline when first opened for writing */
};

struct control {
    struct file file;
    struct heap_identity identity;
    struct control_state state; /* as it is on disk */
    uint64_t sequence;
    unsigned stale_copy; /* the one to overwrite first */
    bool is_new;
};

/* SH_OK if control.new is what a creation leaves, and SH_INVALID if it is someone else's. */
sh_status control_check_new(const struct dir *dir);

/* Makes a durable control.new with a fresh identity, for an empty log without segments. */
sh_status control_create(struct control *control, const struct dir *dir);

/* Writes a whole control file for a copy of a log, and syncs it, but not the directory. */
sh_status control_write_copy(const struct dir *dir, const struct heap_identity *identity,
                             const struct control_state *state);
sh_status control_open(struct control *control, const struct dir *dir, bool read_only);

/* One good copy is enough to open. This says whether a given one is good. */
sh_status control_check_copy(const struct file *file, unsigned index);
void control_close(struct control *control);

/* Durable when it returns, and takes no new disk. The first checkpoint renames control.new. */
sh_status control_update(struct control *control, const struct control_state *state);

#endif
