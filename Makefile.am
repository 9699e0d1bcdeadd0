# One Makefile for the whole tree. Each folder lists its own files in its local.am.

ACLOCAL_AMFLAGS = -I build-aux/m4

# In place of the long list that configure collects, of which the sources need nothing.
DEFS = -D_GNU_SOURCE -DPACKAGE_VERSION='"$(PACKAGE_VERSION)"' $(FEATURE_CPPFLAGS)
AM_CPPFLAGS = -I$(srcdir)/include -I$(srcdir)/src -I$(srcdir)/tools -I$(srcdir)/tests
AM_CFLAGS = -std=c11 -pthread $(WARNING_CFLAGS) $(SANITIZER_CFLAGS)
AM_LDFLAGS = $(NO_LTO_LDFLAGS)

include_HEADERS = include/stableheap.h
pkgconfigdir = $(libdir)/pkgconfig
pkgconfig_DATA = stableheap.pc

bin_PROGRAMS =
noinst_PROGRAMS =
check_PROGRAMS =
noinst_LIBRARIES =
check_LIBRARIES =
CLEANFILES =
EXTRA_DIST = README.md CONTRIBUTING.md docs LICENSE .clang-format .clang-tidy
EXTRA_DIST += debian scripts/check-debs scripts/check-git-install
EXTRA_DIST += scripts/build-libraries scripts/coverage
EXTRA_DIST += scripts/plant-bugs scripts/planted
EXTRA_DIST += scripts/check scripts/common.sh scripts/demo scripts/lint

include src/local.am
include tools/cli/local.am
include tools/crashtest/local.am
include tools/inspect/local.am
include examples/local.am
include bench/collector/local.am
include bench/local.am
include bench/log/local.am
include tests/local.am
include formal/local.am
include man/local.am

# The manual keeps its layout, so that its links work.
manual_files = README.md CONTRIBUTING.md docs/* man/*.md formal/README.md include/stableheap.h \
    examples/*.[ch] examples/*/*.[ch]

install-data-local:
	for file in $$(cd $(srcdir) && echo $(manual_files)); do \
	    $(MKDIR_P) '$(DESTDIR)$(docdir)'/$$(dirname $$file) && \
	    $(INSTALL_DATA) $(srcdir)/$$file '$(DESTDIR)$(docdir)'/$$file || exit; done

uninstall-hook:
	for file in $$(cd $(srcdir) && echo $(manual_files)); do rm -f '$(DESTDIR)$(docdir)'/$$file; done

# Headers are not listed one by one: the compiler tracks them, and the tarball takes them all.
dist-hook:
	cd $(srcdir) && find src tools examples tests bench -name '*.h' \
	    -exec cp --parents -t '$(abs_builddir)/$(distdir)' {} +
