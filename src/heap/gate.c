/* The gate is one atomic word, so entering or leaving an open gate costs one addition. Its mutex is
 * only for sleeping. */
#include "heap/gate.h"

void gate_init(struct gate *gate)
{
    mutex_init(&gate->mutex, LATCH_LEAF);
    condition_init(&gate->changed);
}

void gate_destroy(struct gate *gate)
{
    condition_destroy(&gate->changed);
    mutex_destroy(&gate->mutex);
}

static void wake_waiters(struct gate *gate)
{
    mutex_lock(&gate->mutex);
    condition_broadcast(&gate->changed);
    mutex_unlock(&gate->mutex);
}

static void wait_while(struct gate *gate, uint32_t bits)
{
    mutex_lock(&gate->mutex);
    while (gate->state & bits)
        condition_wait(&gate->changed, &gate->mutex, NEVER);
    mutex_unlock(&gate->mutex);
}

void gate_enter(struct gate *gate)
{
    assert_may_wait_for(LATCH_GATE);
    while (UNLIKELY(atomic_fetch_add(&gate->state, 1) & GATE_CLOSED)) {
        gate_leave(gate);
        wait_while(gate, GATE_CLOSED);
    }
    latch_mark_taken(LATCH_GATE);
}

void gate_leave(struct gate *gate)
{
    latch_mark_released(LATCH_GATE);
    if (UNLIKELY(atomic_fetch_sub(&gate->state, 1) == GATE_CLOSED + 1))
        wake_waiters(gate);
}

void gate_close(struct gate *gate)
{
    assert_held(LATCH_COLLECTOR);
    assert_may_wait_for(LATCH_GATE);
    atomic_fetch_or(&gate->state, GATE_CLOSED);
    wait_while(gate, ~GATE_CLOSED);
    latch_mark_taken(LATCH_GATE);
}

void gate_open(struct gate *gate)
{
    assert_held(LATCH_COLLECTOR);
    assert_held(LATCH_GATE);
    assert(gate->state & GATE_CLOSED);
    latch_mark_released(LATCH_GATE);
    atomic_fetch_and(&gate->state, ~GATE_CLOSED);
    wake_waiters(gate);
}
