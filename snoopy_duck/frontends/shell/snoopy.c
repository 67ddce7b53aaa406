/* A DuckDB extension for _snoopy_call(VARCHAR) -> VARCHAR, which a Python child answers (worker.py).
 *
 * The two talk over a socket pair. A frame is a native 64-bit length and that many bytes. A request is two frames,
 * the current folder and the argument. A reply is one frame: '+' and the result, or '-' and an error message.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

extern char **environ;

/* DuckDB's stable C API, version 1.2.0, is a table of function pointers that only ever grows at its end. */
typedef void *handle;
typedef struct {
    uint64_t opaque[2];
} db_string;
typedef struct {
    void (*set_error)(handle info, const char *message);
    handle *(*get_database)(handle info);
    void *const *(*get_api)(handle info, const char *version);
} db_access;

static void *api[222]; /* a copy: DuckDB frees its own after loading */
#define SLOT(number, result, ...) ((result(*)(__VA_ARGS__))api[number])
#define db_connect SLOT(3, int, handle, handle *)
#define db_disconnect SLOT(6, void, handle *)
#define db_string_length SLOT(28, uint32_t, db_string)
#define db_string_data SLOT(29, const char *, db_string *)
#define db_create_type SLOT(156, handle, int)
#define db_destroy_type SLOT(184, void, handle *)
#define db_chunk_vector SLOT(190, handle, handle, uint64_t)
#define db_chunk_size SLOT(191, uint64_t, handle)
#define db_vector_data SLOT(194, void *, handle)
#define db_vector_validity SLOT(195, uint64_t *, handle)
#define db_vector_assign SLOT(198, void, handle, uint64_t, const char *, uint64_t)
#define db_create_function SLOT(209, handle, void)
#define db_destroy_function SLOT(210, void, handle *)
#define db_function_name SLOT(211, void, handle, const char *)
#define db_function_volatile SLOT(214, void, handle)
#define db_function_parameter SLOT(215, void, handle, handle)
#define db_function_result SLOT(216, void, handle, handle)
#define db_function_body SLOT(218, void, handle, void (*)(handle, handle, handle))
#define db_register_function SLOT(219, int, handle, handle)
#define db_function_error SLOT(221, void, handle, const char *)
enum { DB_VARCHAR = 17, POLL_MS = 50, GRACE_MS = 200 };

static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER; /* guards everything below but `interrupts` */
static pid_t worker;
static int channel = -1;
static struct sigaction shell_action;
static atomic_uint interrupts;

static void on_interrupt(int number, siginfo_t *details, void *context) {
    interrupts++;
    if (shell_action.sa_flags & SA_SIGINFO)
        shell_action.sa_sigaction(number, details, context);
    else
        shell_action.sa_handler(number);
}

/* DuckDB notices Ctrl-C only between calls, so listen in front of the shell's own handler. */
static void watch_interrupts(void) {
    struct sigaction action;
    sigaction(SIGINT, NULL, &action);
    if (action.sa_handler == SIG_DFL || action.sa_handler == SIG_IGN || action.sa_sigaction == on_interrupt)
        return;
    shell_action = action;
    action.sa_sigaction = on_interrupt;
    action.sa_flags |= SA_SIGINFO;
    sigaction(SIGINT, &action, NULL);
}

/* Returns the worker's wait status. */
static int stop_worker(void) {
    int status = 0;
    if (!worker)
        return status;
    close(channel); /* its cue to delete its temporary files and leave */
    for (int waited = 0; waitpid(worker, &status, WNOHANG) == 0; waited++) {
        if (waited == GRACE_MS)
            kill(worker, SIGKILL);
        usleep(1000);
    }
    worker = 0;
    return status;
}

static void stop_at_exit(void) {
    if (pthread_mutex_trylock(&turn) == 0) { /* otherwise the worker leaves when it sees the socket close */
        stop_worker();
        pthread_mutex_unlock(&turn);
    }
}

/* Returns 0 or an errno. The command never comes from SQL, so a view in a stranger's database cannot choose it. */
static int start_worker(void) {
    if (worker)
        return 0;
    char *python = getenv("SNOOPY_PYTHON");
    char *by_python[] = {python, "-P", "-m", "snoopy_duck.frontends.shell.worker", NULL};
    char *by_path[] = {"snoopy-duck", "shell", "--worker", NULL};
    char **command = python && *python ? by_python : by_path;
    int ends[2];
    if (socketpair(AF_UNIX, SOCK_STREAM, 0, ends))
        return errno;
    fcntl(ends[0], F_SETFD, FD_CLOEXEC);
    fcntl(ends[1], F_SETFD, FD_CLOEXEC);
    fcntl(ends[0], F_SETFL, O_NONBLOCK);

    posix_spawn_file_actions_t files;
    posix_spawn_file_actions_init(&files);
    posix_spawn_file_actions_adddup2(&files, ends[1], STDIN_FILENO);
    posix_spawn_file_actions_adddup2(&files, STDERR_FILENO, STDOUT_FILENO);
    /* Its own process group keeps a Ctrl-C that is meant for another query away from a warm worker. */
    posix_spawnattr_t attributes;
    posix_spawnattr_init(&attributes);
    posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETPGROUP);
    int failure = posix_spawnp(&worker, command[0], &files, &attributes, command, environ);
    posix_spawnattr_destroy(&attributes);
    posix_spawn_file_actions_destroy(&files);
    close(ends[1]);
    channel = ends[0];
    if (failure) {
        close(channel);
        worker = 0;
    }
    return failure;
}

/* Sends (POLLOUT) or receives (POLLIN) all the bytes. Fails if the worker dies or `interrupts` moves past `seen`. */
static bool transfer(short direction, const void *buffer, uint64_t size, unsigned seen) {
    for (char *at = (char *)buffer; size;) {
        if (interrupts != seen)
            return false;
        struct pollfd ready = {channel, direction, 0};
        if (poll(&ready, 1, POLL_MS) <= 0)
            continue;
        size_t step = size < INT_MAX ? size : INT_MAX;
        ssize_t done = direction == POLLOUT ? send(channel, at, step, MSG_NOSIGNAL) : recv(channel, at, step, 0);
        if (done < 0 && (errno == EINTR || errno == EAGAIN))
            continue;
        if (done <= 0)
            return false;
        at += done;
        size -= done;
    }
    return true;
}

static bool send_frame(const char *bytes, uint64_t size, unsigned seen) {
    return transfer(POLLOUT, &size, sizeof size, seen) && transfer(POLLOUT, bytes, size, seen);
}

/* Returns the reply, zero-terminated and for the caller to free, or NULL. */
static char *exchange(db_string *request, uint64_t *size, unsigned seen) {
    char folder[PATH_MAX];
    if (!getcwd(folder, sizeof folder))
        strcpy(folder, "/");
    if (!send_frame(folder, strlen(folder), seen) ||
        !send_frame(db_string_data(request), db_string_length(*request), seen) ||
        !transfer(POLLIN, size, sizeof *size, seen) || *size == 0 || *size > UINT32_MAX)
        return NULL;
    char *reply = calloc(*size + 1, 1);
    if (reply && transfer(POLLIN, reply, *size, seen))
        return reply;
    free(reply);
    return NULL;
}

/* Like `exchange`, but reports a failure to DuckDB. Calls only read, so a new worker may repeat a dead one's. */
static char *ask(handle info, db_string *request, uint64_t *size, unsigned seen) {
    char message[256] = "Interrupted!";
    for (int attempt = 0; attempt < 2 && interrupts == seen; attempt++) {
        int failure = start_worker();
        if (failure) {
            snprintf(message, sizeof message,
                     "Cannot start the snoopy_duck worker: %s. Put snoopy-duck on PATH, or set SNOOPY_PYTHON to the "
                     "Python that has it.",
                     strerror(failure));
            break;
        }
        char *reply = exchange(request, size, seen);
        if (reply)
            return reply;
        int status = stop_worker();
        if (interrupts != seen)
            start_worker(); /* it warms up while the user types */
        else if (attempt)
            snprintf(message, sizeof message, "The snoopy_duck worker died twice on this call (%s %d).",
                     WIFSIGNALED(status) ? "signal" : "exit status",
                     WIFSIGNALED(status) ? WTERMSIG(status) : WEXITSTATUS(status));
    }
    db_function_error(info, message);
    return NULL;
}

static void snoopy_call(handle info, handle input, handle output) {
    unsigned seen = interrupts; /* read before the lock, so that one Ctrl-C also ends the threads that wait for it */
    handle argument = db_chunk_vector(input, 0);
    db_string *requests = db_vector_data(argument);
    uint64_t *valid = db_vector_validity(argument);
    pthread_mutex_lock(&turn);
    watch_interrupts();
    bool fine = true;
    for (uint64_t row = 0; fine && row < db_chunk_size(input); row++) {
        if (valid && !(valid[row / 64] >> row % 64 & 1)) {
            db_function_error(info, "_snoopy_call takes no NULL.");
            break;
        }
        uint64_t size;
        char *reply = ask(info, &requests[row], &size, seen);
        fine = reply && reply[0] == '+';
        if (fine)
            db_vector_assign(output, row, reply + 1, size - 1);
        else if (reply)
            db_function_error(info, reply + 1);
        free(reply);
    }
    pthread_mutex_unlock(&turn);
}

static bool define(handle connection, const char *name, bool is_volatile) {
    handle text = db_create_type(DB_VARCHAR), function = db_create_function();
    db_function_name(function, name);
    db_function_parameter(function, text);
    db_function_result(function, text);
    db_function_body(function, snoopy_call);
    if (is_volatile)
        db_function_volatile(function);
    bool registered = db_register_function(connection, function) == 0;
    db_destroy_function(&function);
    db_destroy_type(&text);
    return registered;
}

__attribute__((visibility("default"))) bool snoopy_init_c_api(handle info, const db_access *access) {
    handle connection;
    void *const *table = access->get_api(info, "v1.2.0");
    if (!table)
        return false;
    memcpy(api, table, sizeof api);
    if (db_connect(*access->get_database(info), &connection)) {
        access->set_error(info, "snoopy cannot connect to the database.");
        return false;
    }
    bool registered = define(connection, "_snoopy_call", false) && define(connection, "_snoopy_call_volatile", true);
    db_disconnect(&connection);
    if (!registered) {
        access->set_error(info, "snoopy cannot register _snoopy_call.");
        return false;
    }
    pthread_mutex_lock(&turn);
    start_worker(); /* to warm up; the first call reports a failure */
    pthread_mutex_unlock(&turn);
    atexit(stop_at_exit);
    return true;
}
