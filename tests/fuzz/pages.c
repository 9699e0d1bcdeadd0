/* The target that edits the pages of spaces and of Last Object Tables, and gives them checksums. */
#include "fuzz/exercise.h"
#include "fuzz/script.h"
#include "fuzz/specimen.h"
#include "log/state.h"
#include "pager/page_file.h"

enum { PAGES_MAX = 32, PAGE_WORDS = PAGE_BYTES / 8, PIECE_WORDS_MAX = 8, PIECES_MAX = 4096 };

struct page {
    char name[FILE_NAME_BYTES];
    page_t number;
    uint64_t words[PAGE_WORDS];
};

/* Pages are mostly zero, so a piece is a few words that are not, and the one after them. */
struct place {
    size_t page, start, count;
};

struct atlas {
    const struct pager *pager;
    struct page pages[PAGES_MAX];
    struct place places[PIECES_MAX];
    size_t page_count, place_count;
};

static void open_file(struct paged_file *file, const struct pager *pager, const char *name)
{
    *file = (struct paged_file){.pager = (struct pager *)pager, .disk_pages = PAGES_MAX};
    REQUIRE(page_file_number(name, &file->number));
    MUST(file_open(&file->file, pager->dir, name, FILE_WRITE));
}

static void add_places(struct atlas *atlas, const uint64_t *words)
{
    for (size_t start = 0, count; start < PAGE_WORDS; start += count) {
        for (count = 1; count < min_u64(PIECE_WORDS_MAX, PAGE_WORDS - start); count++)
            if (words[start + count - 1] == 0)
                break;
        REQUIRE(atlas->place_count < PIECES_MAX);
        if (words[start] != 0)
            atlas->places[atlas->place_count++] = (struct place){atlas->page_count, start, count};
    }
}

static sh_status add_file(const char *name, void *context)
{
    struct atlas *atlas = context;
    struct paged_file file;
    if (!pager_is_file_name(name))
        return SH_OK;
    open_file(&file, atlas->pager, name);
    for (page_t number = 0; number < PAGES_MAX; number++) {
        REQUIRE(atlas->page_count < PAGES_MAX);
        struct page *page = &atlas->pages[atlas->page_count];
        enum page_verdict verdict;
        MUST(page_file_read(&file, number, (uint8_t *)page->words, &verdict));
        if (verdict != PAGE_SOUND)
            continue;
        snprintf(page->name, sizeof page->name, "%s", name);
        page->number = number;
        add_places(atlas, page->words);
        atlas->page_count++;
    }
    file_close(&file.file);
    return SH_OK;
}

static void apply(struct atlas *atlas, const struct edit *edit)
{
    static uint64_t words[PAGE_WORDS];
    struct place place = atlas->places[edit->piece % atlas->place_count];
    struct place other = atlas->places[(uint32_t)edit->value % atlas->place_count];
    const struct page *page = &atlas->pages[place.page];
    struct paged_file file;
    enum page_verdict verdict;
    open_file(&file, atlas->pager, page->name);
    MUST(page_file_read(&file, page->number, (uint8_t *)words, &verdict));
    edit_word(edit, (struct piece){words + place.start, place.count},
              (struct piece){atlas->pages[other.page].words + other.start, other.count});
    crc_t crc = page_crc(&file, page->number, (const uint8_t *)words);
    MUST(page_file_write(&file, page->number, 1, (const uint8_t *)words, &crc));
    file_close(&file.file);
}

static sh_status run(const uint8_t *bytes, size_t size_bytes)
{
    static struct atlas atlases[SPECIMEN_COUNT];
    static struct log log; /* a page's checksum needs only its identity */
    static struct pager pager = {.log = &log};
    static struct bench bench;
    struct script script = script_read(bytes, size_bytes);
    bench_open(&bench, script.specimen);
    log.space.control.identity = bench.identity;
    pager.dir = &bench.dir;

    struct atlas *atlas = &atlases[bench.kind];
    atlas->pager = &pager;
    if (atlas->place_count == 0)
        MUST(dir_list(&bench.dir, add_file, atlas));
    REQUIRE(atlas->place_count > 0);
    for (size_t i = 0; i < script.edit_count; i++)
        apply(atlas, &script.edits[i]);
    sh_status status = exercise_heap(script.manner);
    bench_close(&bench);
    return status;
}

const struct target page_target = {"page", run, script_seed, true};
