/* Saving, restoring and inheriting before-images. */
#include "txn/before_image.h"

struct before_image {
    struct before_image *earlier;
    object_key_t key;
    struct private_value was;
    struct extent extent;
    uint8_t bytes[];
};

static uint64_t image_bytes(struct extent extent)
{
    return sizeof(struct before_image) + (extent.end - extent.start);
}

sh_status before_image_save(struct before_images *images, child_serial_t child, object_key_t key,
                            struct private_value *value, struct extent extent)
{
    struct before_image *image = alloc_bytes(image_bytes(extent));
    if (!image)
        return SH_NO_MEMORY;
    *image = (struct before_image){images->newest, key, *value, extent};
    memcpy(image->bytes, value->bytes + extent.start, extent.end - extent.start);
    images->newest = image;
    images->oldest = images->oldest ? images->oldest : image;
    images->size_bytes += image_bytes(extent);
    if (extent.end - extent.start >= value->type->size_bytes * value->count)
        value->saved_by = child & CHILD_SERIAL_MAX;
    return SH_OK;
}

/* A value changes shape only after all of it has been saved, so only a whole image can differ. */
static sh_status restore(const struct before_image *image, struct workspace *workspace)
{
    struct private_value *value = workspace_value(workspace, image->key);
    if (value->type != image->was.type)
        TRY(workspace_change_bytes(workspace, image->key, image->was.type, true));
    memcpy(value->bytes + image->extent.start, image->bytes,
           image->extent.end - image->extent.start);
    value->saved_by = image->was.saved_by;
    return SH_OK;
}

sh_status before_images_restore(struct before_images *images, struct workspace *workspace)
{
    sh_status status = SH_OK;
    for (const struct before_image *image = images->newest; image && status == SH_OK;
         image = image->earlier)
        status = restore(image, workspace);
    before_images_free(images);
    return status;
}

/* Drops the images of values that the child made, or of which it has an older whole image. */
static void prune(struct before_images *images, child_serial_t child)
{
    images->oldest = NULL;
    for (struct before_image **link = &images->newest, *image; (image = *link);) {
        if (before_image_is_needed(&image->was, child)) {
            images->oldest = image;
            link = &image->earlier;
        } else {
            *link = image->earlier;
            images->size_bytes -= image_bytes(image->extent);
            alloc_free(image);
        }
    }
    images->pruned_bytes = images->size_bytes;
}

void before_images_inherit(struct before_images *images, child_serial_t parent,
                           struct before_images *childs)
{
    if (!childs->oldest)
        return;
    childs->oldest->earlier = images->newest;
    *images =
        (struct before_images){childs->newest, images->oldest ? images->oldest : childs->oldest,
                               images->size_bytes + childs->size_bytes,
                               max_u64(images->pruned_bytes, childs->pruned_bytes)};
    *childs = (struct before_images){0};
    /* Only when the list has doubled, or deeply nested commits would each go through all of it. */
    if (parent == 0 || images->size_bytes > 2 * images->pruned_bytes)
        prune(images, parent);
}

void before_images_free(struct before_images *images)
{
    prune(images, 0);
}
