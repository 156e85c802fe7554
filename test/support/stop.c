// For LD_PRELOAD. Stops a program as Ctrl-Z would, just after one of its calls on files, and says so on descriptor 3.
// STOP_AFTER is "N" for the Nth such call from its first listing of a directory on, or "N NAME" for the Nth of that name.
#define _GNU_SOURCE
#include <dirent.h>
#include <dlfcn.h>
#include <errno.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static int left, has_listed;
static char only[32];

__attribute__((constructor)) static void start(void) {
  const char *when = getenv("STOP_AFTER");
  if (when) sscanf(when, "%d %31s", &left, only);
  // Its children go on.
  unsetenv("STOP_AFTER");
}

static void after(const char *call) {
  int saved = errno;
  has_listed |= !strcmp(call, "closedir");
  if (has_listed && (!*only || !strcmp(call, only)) && --left == 0) {
    write(3, "stopped\n", 8);
    raise(SIGSTOP);
  }
  errno = saved;
}

#define WRAP(type, name, label, parameters, arguments)                  \
  type name parameters {                                                \
    type result = ((type(*) parameters)dlsym(RTLD_NEXT, #name))arguments; \
    after(label);                                                       \
    return result;                                                      \
  }

WRAP(int, closedir, "closedir", (DIR *directory), (directory))
WRAP(int, rename, "rename", (const char *from, const char *to), (from, to))
WRAP(int, link, "link", (const char *from, const char *to), (from, to))
WRAP(int, fclose, "fclose", (FILE *file), (file))
WRAP(int, open, "open", (const char *name, int flags, int mode), (name, flags, mode))
WRAP(int, open64, "open", (const char *name, int flags, int mode), (name, flags, mode))
WRAP(FILE *, fopen, "fopen", (const char *name, const char *mode), (name, mode))
WRAP(FILE *, fopen64, "fopen", (const char *name, const char *mode), (name, mode))
