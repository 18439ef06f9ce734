/* Loaded into podseal with LD_PRELOAD, to fail one chosen call or to move the clock.
 * The test steers it through the file that FAULT_PLAN names, and only files under FAULT_FOLDER fail. */
#define _GNU_SOURCE
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define REAL(name) ({ static __typeof__(name) *_Atomic real; real ? real : (real = dlsym(RTLD_NEXT, #name)); })

enum call { WRITE, SYNC };

static struct {
    _Atomic int64_t clock_offset_seconds;
    _Atomic int64_t call;
    /* The call that takes this from 1 to 0 fails. */
    _Atomic int64_t countdown;
} *plan;
static const char *folder;

__attribute__((constructor)) static void load(void) {
    int file = open(getenv("FAULT_PLAN"), O_RDWR | O_CLOEXEC);
    folder = getenv("FAULT_FOLDER");
    plan = mmap(NULL, sizeof *plan, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (plan == MAP_FAILED || !folder) abort();
    close(file);
}

static int fails(enum call call, int file) {
    char link[64], path[4096] = "";
    if (!plan || plan->call != call || plan->countdown <= 0) return 0;
    snprintf(link, sizeof link, "/proc/self/fd/%d", file);
    if (readlink(link, path, sizeof path - 1) < 0 || strncmp(path, folder, strlen(folder))) return 0;
    return atomic_fetch_sub(&plan->countdown, 1) == 1;
}

/* Takes what the real call gave, since a failed call may have done some or all of its work. */
static int failure(ssize_t done) {
    (void)done;
    errno = EIO;
    return -1;
}

ssize_t write(int file, const void *bytes, size_t count) {
    return fails(WRITE, file) ? failure(REAL(write)(file, bytes, count / 2)) : REAL(write)(file, bytes, count);
}

ssize_t pwrite64(int file, const void *bytes, size_t count, off64_t at) {
    if (fails(WRITE, file)) return failure(REAL(pwrite64)(file, bytes, count / 2, at));
    return REAL(pwrite64)(file, bytes, count, at);
}

ssize_t pwrite(int file, const void *bytes, size_t count, off_t at) { return pwrite64(file, bytes, count, at); }

int fsync(int file) { return fails(SYNC, file) ? failure(0) : REAL(fsync)(file); }

int fdatasync(int file) { return fails(SYNC, file) ? failure(0) : REAL(fdatasync)(file); }

int clock_gettime(clockid_t clock, struct timespec *time) {
    int result = REAL(clock_gettime)(clock, time);
    if (plan && clock == CLOCK_REALTIME) time->tv_sec += plan->clock_offset_seconds;
    return result;
}
