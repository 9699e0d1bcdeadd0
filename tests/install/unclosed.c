/* A program that never closes its heap. It prints the count of its earlier commits, which were all
 * SH_NO_SYNC. As C++, it commits once more in a static destructor. With -DLOADS, it gets the
 * library by dlopen, and unloads it with the heap still open. usage: unclosed DIR */
#include <stableheap.h>

#include <stdlib.h>

#ifdef LOADS
#include <dlfcn.h>
#include <unistd.h>

static void *library;
#define SYMBOL(name) (*(__typeof__(name) *)dlsym(library, #name))
#else
#define SYMBOL(name) (name)
#endif

static sh_heap *heap;

static int count_one_more(void)
{
    const sh_type *type = &SYMBOL(sh_byte_type);
    sh_txn *txn;
    sh_ref ref;
    if (SYMBOL(sh_begin)(heap, SH_NO_SYNC, &txn) != SH_OK)
        return -1;
    SYMBOL(sh_root_get)(txn, SH_STABLE, "count", &ref);
    size_t count = SYMBOL(sh_count)(txn, ref);
    SYMBOL(sh_new)(txn, type, count + 1, &ref);
    SYMBOL(sh_root_set)(txn, SH_STABLE, "count", ref);
    return SYMBOL(sh_commit)(txn) == SH_OK ? (int)count : -1;
}

#ifdef __cplusplus
static struct farewell {
    ~farewell()
    {
        count_one_more();
    }
} farewell;
#endif

int main(int argc, char **argv)
{
#ifdef LOADS
    library = dlopen("libstableheap.so.1", RTLD_NOW);
    if (!library)
        return EXIT_FAILURE;
#endif
    if (argc != 2 || SYMBOL(sh_open)(argv[1], NULL, &heap) != SH_OK)
        return EXIT_FAILURE;
    printf("%d\n", count_one_more());
#ifdef LOADS
    if (dlclose(library) != 0 || !dlopen("libstableheap.so.1", RTLD_NOW | RTLD_NOLOAD))
        _exit(EXIT_FAILURE); /* its threads have lost their code */
#endif
    return EXIT_SUCCESS;
}
