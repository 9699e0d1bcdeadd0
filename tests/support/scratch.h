/* Files for one test, under $TMPDIR. The runner removes them, however the test ends. */
#ifndef TESTS_SUPPORT_SCRATCH_H
#define TESTS_SUPPORT_SCRATCH_H

/* The path of name in this test's directory. Creates nothing. Good until the test ends. */
const char *scratch_path(const char *name);

/* A new, empty directory each time. */
const char *scratch_dir(void);

/* Removes a file or a whole tree, if it exists. */
void scratch_remove(const char *path);

/* For the runner. */
void scratch_begin(void);
void scratch_end(void);

#endif
