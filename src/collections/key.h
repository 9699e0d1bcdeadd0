/* A map's keys: their order, their greatest length, and their heads, which speed up a search. */
#ifndef COLLECTIONS_KEY_H
#define COLLECTIONS_KEY_H

#include "base/bits.h"
#include "base/status.h"

struct key {
    const unsigned char *bytes;
    size_t length;
};

static inline sh_status key_from_caller(const void *bytes, size_t length, struct key *key)
{
    if (UNLIKELY(length > SH_KEY_MAX_BYTES))
        return FAIL(SH_INVALID, "a key of %zu bytes is over the limit of %d (SH_KEY_MAX_BYTES)",
                    length, SH_KEY_MAX_BYTES);
    if (UNLIKELY(!bytes && length > 0))
        return FAIL(SH_INVALID, "the key is NULL, but its length is %zu", length);
    *key = (struct key){bytes ? bytes : "", length};
    return SH_OK;
}

/* The length of the prefix that a and b share. */
static inline size_t key_shared_bytes(struct key a, struct key b)
{
    size_t limit = min_u64(a.length, b.length);
    size_t at = 0;
    for (; at + 8 <= limit; at += 8) {
        uint64_t difference = load_u64(a.bytes + at) ^ load_u64(b.bytes + at);
        if (difference)
            return at + (size_t)__builtin_ctzll(difference) / 8;
    }
    while (at < limit && a.bytes[at] == b.bytes[at])
        at++;
    return at;
}

/* Negative, zero or positive, as from memcmp, given key_shared_bytes(a, b). */
static inline int key_order(struct key a, struct key b, size_t shared_bytes)
{
    if (shared_bytes < a.length && shared_bytes < b.length)
        return a.bytes[shared_bytes] - b.bytes[shared_bytes];
    return (int)a.length - (int)b.length;
}

/* A key's head is the four bytes after a prefix, padded with zeros, as a big-endian number. If two
 * keys have that prefix and different heads, the one with the smaller head is the smaller key. */
static inline uint32_t key_head(struct key key, size_t prefix_bytes)
{
    uint32_t head = 0;
    if (LIKELY(prefix_bytes + sizeof head <= key.length)) {
        memcpy(&head, key.bytes + prefix_bytes, sizeof head);
        return __builtin_bswap32(head);
    }
    for (size_t at = prefix_bytes; at < prefix_bytes + sizeof head; at++)
        head = head << 8 | (at < key.length ? key.bytes[at] : 0U);
    return head;
}

#endif
