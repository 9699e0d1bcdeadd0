/* Catches the signals that ask the program to stop. */
#include "cli/interrupt.h"

#include "base/bits.h"

volatile sig_atomic_t caught_signal;

static const int signals[] = {SIGINT, SIGTERM, SIGHUP};
static struct sigaction before[COUNT_OF(signals)];

static void remember_signal(int number)
{
    caught_signal = number;
}

void interrupts_catch(void)
{
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        if (sigaction(signals[i], NULL, &before[i]) == 0 && before[i].sa_handler != SIG_IGN)
            sigaction(signals[i], &(struct sigaction){.sa_handler = remember_signal}, NULL);
}

void interrupts_release(void)
{
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        sigaction(signals[i], &before[i], NULL);
    if (caught_signal)
        raise(caught_signal);
}
