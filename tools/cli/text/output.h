/* Standard output for the commands. Write to it with print, or with stdio on the stream output, and
 * do not check the result: a write that fails ends the program, quietly if the reader has closed
 * the pipe, and otherwise with a message and status 1. Nothing may use stdout, which has a buffer
 * of its own; scripts/lint checks that.
 *
 */
#ifndef CLI_TEXT_OUTPUT_H
#define CLI_TEXT_OUTPUT_H

#include "cli/text/human.h"

#include <stdio.h>

extern FILE *output; /* standard output, once output_start has run */

void output_start(void);
void output_finish(int exit_code);

/* In place of output_start, for a test that runs commands in its own process. Complaints go to that
 * stream too. */
void output_redirect(FILE *to);

int print(const char *format, ...) __attribute__((format(printf, 1, 2))); /* printf, to output */

/* Makes the exit status 1 if the reader closes the pipe from now on. Call it before printing a
 * fault, so that a pipe into head cannot hide the fault from a script. */
void output_set_fault_status(void);

/* One line on standard error, after the program's name. The whole of it is escaped. */
void complain(const char *format, ...) __attribute__((format(printf, 1, 2)));

enum colour { PLAIN, BOLD, DIM, RED, GREEN, YELLOW, BLUE, MAGENTA, CYAN };

/* The sequence that switches output to a colour: "" unless it is a terminal and NO_COLOR unset. */
const char *colour(enum colour which);

/* A line on standard error that rewrites itself, if that is a terminal. Cheap to call often. total
 * is 0 if unknown. Any other output clears the line. */
void progress(const char *what, uint64_t done, uint64_t total);
void progress_clear(void);

#endif
