AC_PREREQ([2.69])
AC_INIT([stableheap], [1.0.0])
AC_CONFIG_SRCDIR([include/stableheap.h])
AC_CONFIG_AUX_DIR([build-aux])
AC_CONFIG_MACRO_DIRS([build-aux/m4])
AM_INIT_AUTOMAKE([1.14 foreign subdir-objects no-define tar-ustar -Wall -Wno-portability])
AM_SILENT_RULES([yes])

# SH_MISSING(what, Debian package): noted now, so that one run reports everything.
missing_packages=
AC_DEFUN([SH_MISSING],
  [AC_MSG_WARN([$1 is missing (Debian package $2)])
   missing_packages="$missing_packages $2"])

# SH_LIBRARY(variable, header, library, function, if missing): sets variable_LIBS.
AC_DEFUN([SH_LIBRARY],
  [$1_LIBS=
   AC_CHECK_HEADER([$2], [AC_CHECK_LIB([$3], [$4], [$1_LIBS=-l$3])])
   AS_IF([test -z "$$1_LIBS"], [$5])
   AC_SUBST([$1_LIBS])])

# SH_TRY_FLAGS(flags, if a program links with them, if not)
AC_DEFUN([SH_TRY_FLAGS],
  [AC_MSG_CHECKING([whether $CC takes $1])
   saved_CFLAGS=$CFLAGS
   CFLAGS="$CFLAGS $1"
   AC_LINK_IFELSE([AC_LANG_SOURCE([[int main(void) { return 0; }]])], [taken=yes], [taken=no])
   CFLAGS=$saved_CFLAGS
   AC_MSG_RESULT([$taken])
   AS_IF([test $taken = yes], [$2], [$3])])

AC_CHECK_PROGS([any_compiler], [gcc cc clang])
AS_IF([test -z "$CC$any_compiler"],
  [AC_MSG_ERROR([a C compiler is missing (Debian package build-essential)])])
AC_PROG_CC
AM_PROG_AR
AR_FLAGS=cr
AC_SUBST([ARFLAGS], [cr])
LT_INIT
AC_CHECK_TOOL([OBJCOPY], [objcopy])
AS_IF([test -z "$OBJCOPY"], [SH_MISSING([objcopy], [binutils])])

AC_ARG_WITH([pmemlog],
  [AS_HELP_STRING([--without-pmemlog],
     [leave out the libpmemlog back end of the log, which is built if libpmemlog is found;
      --with-pmemlog fails if it is not])],
  [], [with_pmemlog=check])
AC_ARG_ENABLE([sanitizer],
  [AS_HELP_STRING([--enable-sanitizer=LIST], [address,undefined or thread])],
  [], [enable_sanitizer=no])
AC_ARG_ENABLE([assertions],
  [AS_HELP_STRING([--enable-assertions], [check the library's own invariants as it runs])],
  [], [enable_assertions=no])
AC_ARG_ENABLE([werror],
  [AS_HELP_STRING([--enable-werror], [treat compiler warnings as errors])],
  [], [enable_werror=no])
AC_ARG_ENABLE([lto],
  [AS_HELP_STRING([--disable-lto], [do not optimize the library across its source files])],
  [], [enable_lto=yes])

SH_LIBRARY([ZLIB], [zlib.h], [z], [crc32], [SH_MISSING([zlib], [zlib1g-dev])])
SH_LIBRARY([LMDB], [lmdb.h], [lmdb], [mdb_env_create], [SH_MISSING([LMDB], [liblmdb-dev])])
SH_LIBRARY([JANSSON], [jansson.h], [jansson], [json_dumpf],
  [SH_MISSING([Jansson], [libjansson-dev])])
SH_LIBRARY([CUNIT], [CUnit/Basic.h], [cunit], [CU_initialize_registry],
  [AC_MSG_WARN([CUnit is missing (Debian package libcunit1-dev); only make check needs it])])
AM_CONDITIONAL([HAVE_CUNIT], [test -n "$CUNIT_LIBS"])

# libpmemlog is loaded at run time, and never linked. Its header alone proves nothing, since a cross
# compiler sees the build machine's. Before 2.34, glibc keeps dlsym in libdl.
LIBRARY_LIBS=$ZLIB_LIBS
have_pmemlog=no
AS_IF([test "$with_pmemlog" != no],
  [AC_CHECK_HEADER([libpmemlog.h],
     [AC_CHECK_LIB([pmemlog], [pmemlog_ctl_get], [have_pmemlog=yes])])])
AS_IF([test $have_pmemlog = yes],
  [FEATURE_CPPFLAGS=-DHAVE_PMEMLOG
   AC_CHECK_FUNC([dlsym], [], [LIBRARY_LIBS="$LIBRARY_LIBS -ldl"])],
  [test "$with_pmemlog" = yes],
  [SH_MISSING([libpmemlog, which --with-pmemlog asks for,], [libpmemlog-dev])])
AS_IF([test "$enable_assertions" != yes], [FEATURE_CPPFLAGS="$FEATURE_CPPFLAGS -DNDEBUG"])
AC_SUBST([FEATURE_CPPFLAGS])
AC_SUBST([LIBRARY_LIBS])

# SH_PEER(variable, header, library, function): a store that only the benchmark can use.
AC_DEFUN([SH_PEER],
  [SH_LIBRARY([$1], [$2], [$3], [$4], [:])
   AM_CONDITIONAL([HAVE_$1], [test -n "$$1_LIBS"])])
SH_PEER([SQLITE], [sqlite3.h], [sqlite3], [sqlite3_prepare_v3])
SH_PEER([BDB], [db.h], [db], [db_env_create])
SH_PEER([WIREDTIGER], [wiredtiger.h], [wiredtiger], [wiredtiger_open])
SH_PEER([PMEMOBJ], [libpmemobj.h], [pmemobj], [pmemobj_publish])

AS_IF([test -n "$missing_packages"],
  [AC_MSG_ERROR([install what is missing: apt-get install$missing_packages])])

WARNING_CFLAGS="-Wall -Wextra -Wpedantic -Wshadow -Wconversion"
WARNING_CFLAGS="$WARNING_CFLAGS -Wstrict-prototypes -Wmissing-prototypes"
AS_IF([test "$enable_werror" = yes], [WARNING_CFLAGS="$WARNING_CFLAGS -Werror"])
AC_SUBST([WARNING_CFLAGS])

AS_IF([test "$enable_sanitizer" != no],
  [SH_TRY_FLAGS([-fsanitize=$enable_sanitizer], [],
     [AC_MSG_ERROR([--enable-sanitizer takes address,undefined or thread, and needs the
compiler's sanitizer libraries (Debian package gcc)])])
   SANITIZER_CFLAGS="-fsanitize=$enable_sanitizer -fno-sanitize-recover=all -fno-omit-frame-pointer"
   enable_lto=no])
AC_SUBST([SANITIZER_CFLAGS])
AM_CONDITIONAL([SANITIZED], [test "$enable_sanitizer" != no])

# Fat objects hold machine code too, so that only the library's own link pays for the optimization.
AS_IF([test "$enable_lto" = yes],
  [SH_TRY_FLAGS([-flto=auto -ffat-lto-objects -Wno-error -flinker-output=exec],
     [LTO_CFLAGS="-flto=auto -ffat-lto-objects"
      LTO_LDFLAGS="-flinker-output=nolto-rel"
      NO_LTO_LDFLAGS="-fno-lto"])])
AC_SUBST([LTO_CFLAGS])
AC_SUBST([LTO_LDFLAGS])
AC_SUBST([NO_LTO_LDFLAGS])

AC_CONFIG_FILES([Makefile stableheap.pc])
AC_OUTPUT
AC_MSG_NOTICE([log-backend=pmemlog is built: $have_pmemlog])
