/* Random calls of every kind, from interleaved transactions on one thread, against a plain model.
 *
 * With lock-timeout=0 a conflict fails at once, so the model predicts each call's status as well as
 * its data. A heap goes through several lives, each with options of its own, and each ends in a
 * close or a kill. STABLEHEAP_TEST_HEAPS sets the number of heaps for each test.
 */
#include "model/run.h"

#include <stdio.h>

enum { LIVES = 4, TURNS_MAX = 5000 };

/* Shared with the processes that are killed. */
struct story {
    struct model model;
    struct prng prng;
    const char *dir;
    bool background;
};

static sh_heap *open_somehow(struct story *story)
{
    static const char *const collectors[] = {"gc=manual", "gc=manual", "gc-trigger=64K",
                                             "gc-stress=on"};
    uint64_t bits = prng_next(&story->prng);
    char options[256];
    snprintf(options, sizeof options,
             "lock-timeout=0,background=%s,barrier=%s,cache-size=%s,checkpoint-bytes=%s,%s",
             story->background ? "on" : "off", bits & 1 ? "mprotect" : "software",
             bits & 2 ? "1M" : "64M", bits & 4 ? "1M" : "64M", collectors[bits / 8 % 4]);
    return open_heap_in(story->dir, options);
}

/* A flip waits for a transaction from before the last one. */
static void check_flip(const struct run *run, sh_status status)
{
    for (const struct actor *actor = run->model->actors; actor < run->model->actors + ACTORS;
         actor++)
        if (status == SH_TIMEOUT && actor->depth > 0 && !actor->prepared)
            return;
    CHECK_OK(status);
}

static void do_a_chore(struct run *run)
{
    bool done;
    size_t choice = run_pick(run, 100);
    if (choice < 3)
        check_flip(run, sh_collect_start(run->heap));
    else if (choice < 5)
        check_flip(run, sh_collect(run->heap));
    else if (choice < 6)
        CHECK_OK(sh_checkpoint(run->heap));
    else if (choice < 8)
        CHECK_OK(sh_verify(run->heap));
    else if (choice < 12)
        run_audit(run);
    else
        CHECK_OK(sh_collect_step(run->heap, &done));
}

static void live(struct story *story, struct run *run)
{
    *run = (struct run){.heap = open_somehow(story), .model = &story->model, .prng = &story->prng};
    for (size_t i = 0; i < ACTORS; i++)
        run->players[i] = (struct player){.run = run, .actor = &story->model.actors[i]};
    /* An audit would do a collection's remaining work, so some lives begin without one. */
    if (run_one_in(run, 2))
        run_audit(run);
    for (size_t turns = run_pick(run, TURNS_MAX); turns > 0; turns--) {
        if (run_one_in(run, 12))
            do_a_chore(run);
        else
            player_take_turn(&run->players[run_pick(run, ACTORS)]);
    }
}

static void live_until_killed(void *story)
{
    struct run run;
    live(story, &run);
    if (run.unsynced)
        CHECK_OK(sh_sync(run.heap));
}

static void live_until_closed(struct story *story)
{
    struct run run;
    live(story, &run);
    for (struct player *player = run.players; player < run.players + ACTORS; player++)
        while (player->actor->depth > 0 && !player->actor->prepared)
            player_end(player, SH_OK);
    run_audit(&run);
    close_heap(run.heap);
}

static void tell_stories(bool background)
{
    struct story *story = child_shared(sizeof *story);
    story->prng = prng_start(background);
    story->background = background;
    for (uint64_t heaps = test_setting("STABLEHEAP_TEST_HEAPS", 3); heaps > 0; heaps--) {
        story->dir = scratch_dir();
        model_init(&story->model);
        for (int life = 1; life <= LIVES; life++) {
            if (life == LIVES || prng_below(&story->prng, 3) == 0)
                live_until_closed(story);
            else
                child_crash(live_until_killed, story);
            model_restart(&story->model);
        }
        scratch_remove(story->dir);
    }
}

static void the_heap_agrees_with_the_model(void)
{
    tell_stories(false);
}

static void the_heap_agrees_with_the_model_beside_its_own_threads(void)
{
    tell_stories(true);
}

int main(int argc, char **argv)
{
    static const struct test tests[] = {
        TEST(the_heap_agrees_with_the_model),
        TEST(the_heap_agrees_with_the_model_beside_its_own_threads),
    };
    return RUN_TESTS(argc, argv, tests);
}
