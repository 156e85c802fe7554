// Loaded with LD_PRELOAD, it makes file systems behave as this machine's do not. See faults.js.
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/vfs.h>
#include <unistd.h>

#define REAL(name) ((long (*)())dlsym(RTLD_NEXT, name))

// Whether the fault `call` is switched on for `path`. Its file in SWITCHES holds a number and the start of a path.
static int fault(const char *call, const char *path) {
  char name[4096], prefix[4096] = "";
  int number = 0, saved = errno;
  snprintf(name, sizeof name, "%s/%s", SWITCHES, call);
  FILE *file = fopen(name, "re");
  if (file) {
    fscanf(file, "%d %4095s", &number, prefix);
    fclose(file);
  }
  errno = saved;
  return strncmp(path, prefix, strlen(prefix)) == 0 ? number : 0;
}

static int fault_at(const char *call, int fd) {
  char link[64], path[4096] = "";
  snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
  readlink(link, path, sizeof path - 1);
  return fault(call, path);
}

#define FAIL_IF(number) do { int failure = (number); if (failure) { errno = failure; return -1; } } while (0)

ssize_t write(int fd, const void *data, size_t size) {
  FAIL_IF(fault_at("write", fd));
  return REAL("write")(fd, data, size);
}

ssize_t pwrite64(int fd, const void *data, size_t size, off64_t at) {
  FAIL_IF(fault_at("write", fd));
  return REAL("pwrite64")(fd, data, size, at);
}

ssize_t pread64(int fd, void *data, size_t size, off64_t at) {
  FAIL_IF(fault_at("read", fd));
  return REAL("pread64")(fd, data, size, at);
}

int syncfs(int fd) {
  FAIL_IF(fault_at("syncfs", fd));
  return REAL("syncfs")(fd);
}

// It fails once, as when too many descriptors are on their way for a moment.
ssize_t sendmsg(int fd, const struct msghdr *message, int flags) {
  int number = message->msg_controllen ? fault("sendmsg", "") : 0;
  if (number) unlink(SWITCHES "/sendmsg");
  FAIL_IF(number);
  return REAL("sendmsg")(fd, message, flags);
}

// NFSv4 without delegations. The number is the file system's type.
int fcntl(int fd, int command, ...) {
  __builtin_va_list rest;
  __builtin_va_start(rest, command);
  intptr_t argument = __builtin_va_arg(rest, intptr_t);
  __builtin_va_end(rest);
  FAIL_IF(command == F_SETLEASE && fault_at("nfs", fd) ? EAGAIN : 0);
  return REAL("fcntl")(fd, command, argument);
}

int fstatfs(int fd, struct statfs *facts) {
  int result = REAL("fstatfs")(fd, facts), type = fault_at("nfs", fd);
  if (type) facts->f_type = type;
  return result;
}

int statfs64(const char *path, struct statfs64 *facts) {
  int result = REAL("statfs64")(path, facts), type = fault("nfs", path);
  if (type) facts->f_type = type;
  return result;
}
