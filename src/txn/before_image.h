/* A child's undo information for private values that were there before it began: the new objects
 * and the private copies of its ancestors. Such values are in no log, so a child keeps the bytes
 * that it is about to change. The top level keeps none, since its abort drops all private values.
 */
#ifndef TXN_BEFORE_IMAGE_H
#define TXN_BEFORE_IMAGE_H

#include "txn/workspace.h"

/* One child's, newest first. All zero is empty. */
struct before_images {
    struct before_image *newest, *oldest;
    uint64_t size_bytes;
    uint64_t pruned_bytes; /* its size when the needless images were last dropped */
};

/* Whether an abort of the child would not restore or drop all of the value anyway. */
static inline bool before_image_is_needed(const struct private_value *value, child_serial_t child)
{
    return value->saved_by < child;
}

sh_status before_image_save(struct before_images *images, child_serial_t child, object_key_t key,
                            struct private_value *value, struct extent extent);

/* For an abort: puts the old bytes and shapes back, and empties the list even if that fails. */
sh_status before_images_restore(struct before_images *images, struct workspace *workspace);

/* For a commit: hands a child's images to its parent, which keeps those that it needs. */
void before_images_inherit(struct before_images *images, child_serial_t parent,
                           struct before_images *childs);

void before_images_free(struct before_images *images);

#endif
