/* A user's program, in the common subset of C11 and C++17. With RAW_POINTER it must not compile. */
#include <stableheap.h>

struct counter {
    int64_t value;
    double weights[2];
#ifdef RAW_POINTER
    struct counter *next;
#else
    sh_ref next;
#endif
};

static const sh_field counter_fields[] = {
    SH_FIELD(struct counter, value),
    SH_FIELD(struct counter, weights),
    SH_FIELD(struct counter, next),
};
static const sh_type counter_type = SH_TYPE("counter", struct counter, counter_fields);

/* The library uses these names inside, which must not matter to a static link. */
int log_open, table_put, status_message;

static sh_status count(sh_txn *txn, void *value)
{
    sh_ref ref = SH_NULL;
    sh_root_get(txn, SH_STABLE, "counter", &ref);
    void *object =
        sh_is_null(ref) ? sh_new(txn, &counter_type, 1, &ref) : sh_write(txn, &counter_type, ref);
    if (!object)
        return sh_txn_status(txn);
    *(int64_t *)value = ++((struct counter *)object)->value;
    return sh_root_set(txn, SH_STABLE, "counter", ref);
}

int main(int argc, char **argv)
{
    sh_heap *heap;
    int64_t value;
    if (argc != 2)
        return 2;
    if (sh_open(argv[1], NULL, &heap) || sh_transact(heap, 0, count, &value) || sh_close(heap)) {
        fprintf(stderr, "%s\n", sh_last_error());
        return 1;
    }
    printf("%lld\n", (long long)value);
    return 0;
}
