/* The target for dumps. A dump either makes a heap that verifies, or changes nothing. */
#include "api/engine.h"
#include "cli/dump_format/loader.h"
#include "fuzz/specimen.h"

#define HEAD "{'format':'stableheap-dump','version':1}\n{'root':'r','ref':1}\n"

/* With apostrophes for quotes. */
static const char *const DUMPS[] = {
    HEAD "{'id':1,'map':[['a',2],[{'hex':'ff00'},null]]}\n"
         "{'id':2,'vector':[3,null,1]}\n"
         "{'id':3,'string':'t\\u00e9xt'}\n"
         "{'end':true,'roots':1,'objects':3}\n",
    HEAD "{'define':'t','size':32,'shape':2,'immutable':true,'fields':["
         "{'name':'i','kind':'int16','offset':0},{'name':'b','kind':'bool','offset':2},"
         "{'name':'f','kind':'float','offset':4},{'name':'r','kind':'ref','offset':8},"
         "{'name':'u','kind':'uint64','offset':16},"
         "{'name':'c','kind':'char','offset':24,'length':4},"
         "{'name':'a','kind':'int8','offset':28,'length':2}]}\n"
         "{'id':1,'type':'t','shape':2,'values':[{'i':-5,'b':true,'f':'NaN:ffc00000','r':1,"
         "'u':'18446744073709551615','c':'ab','a':[1,-1]}]}\n"
         "{'end':true,'roots':1,'objects':1}\n",
    HEAD "{'define':'refs','size':8,'fields':[{'name':'v','kind':'ref','offset':0}]}\n"
         "{'define':'bytes','size':1,'fields':[{'name':'v','kind':'uint8','offset':0}]}\n"
         "{'id':1,'type':'refs','count':3,'refs':[2,null]}\n"
         "{'id':1,'from':2,'refs':[1]}\n"
         "{'lost':'something','in':1}\n"
         "{'id':2,'type':'bytes','bytes':{'hex':'00ff'}}\n"
         "{'end':true,'roots':1,'objects':2}\n"};

static sh_status refuse_root(const char *name, void *context)
{
    (void)context;
    return FAIL(SH_INVALID, "a load that failed has left the root %s", name);
}

static sh_status check_is_empty(sh_txn *txn, void *context)
{
    return sh_list_roots(txn, SH_STABLE, refuse_root, context);
}

static struct sim *disk_with_empty_heap(void)
{
    static struct sim *disk;
    sh_heap *heap;
    if (!disk) {
        disk = sim_new();
        sim_install(disk);
        MUST(sh_open(SPECIMEN_PATH, SPECIMEN_OPTIONS, &heap));
        MUST(sh_close(heap));
    }
    return sim_crash(disk, SIM_KILL, 0);
}

static sh_status load(sh_heap *heap, const uint8_t *bytes, size_t size_bytes)
{
    struct load_totals totals = {0};
    FILE *file = fmemopen((void *)bytes, size_bytes, "r");
    REQUIRE(file);
    sh_status status = load_into(heap, file, &totals);
    fclose(file);
    REQUIRE(status == SH_OK || status == SH_INVALID || status == SH_VERSION);
    MUST(status == SH_OK ? sh_verify(heap) : sh_transact(heap, SH_READ_ONLY, check_is_empty, NULL));
    return status;
}

static sh_status run(const uint8_t *bytes, size_t size_bytes)
{
    if (size_bytes == 0)
        return SH_INVALID;
    struct sim *disk = disk_with_empty_heap();
    sh_heap *heap;
    sim_install(disk);
    MUST(sh_open(SPECIMEN_PATH, SPECIMEN_OPTIONS, &heap));
    sh_status status = load(heap, bytes, size_bytes);
    engine_free(heap);
    sim_install(NULL);
    sim_free(disk);
    return status;
}

static bool make_seed(size_t index, struct input_bytes *seed)
{
    if (index >= COUNT_OF(DUMPS))
        return false;
    seed->size_bytes = strlen(DUMPS[index]);
    for (size_t i = 0; i < seed->size_bytes; i++)
        seed->bytes[i] = DUMPS[index][i] == '\'' ? '"' : (uint8_t)DUMPS[index][i];
    return true;
}

const struct target load_target = {"load", run, make_seed, false};
