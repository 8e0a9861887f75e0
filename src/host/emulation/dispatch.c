/*
 * Runs before qemu's own code, each time the kernel hands a foreign program to qemu. If the root
 * directory has a native stand-in for exactly that program, the process becomes the stand-in. In
 * every other case it returns, and qemu starts as if nothing had happened.
 *
 * It has no C library and no writable data, so that it can be added to qemu as one segment. After a
 * change, run scripts/compile-dispatcher. docs/internals.md describes the files that it reads.
 */
#include <linux/audit.h>
#include <linux/filter.h>
#include <linux/seccomp.h>

#define TOP "/dev/.native-1/3"

enum { READ = 0, OPEN = 2, CLOSE = 3, STAT = 4, LSEEK = 8, ACCESS = 21, EXECVE = 59, FCNTL = 72 };
enum { SYMLINK = 88, PRCTL = 157, SETRLIMIT = 160, PRLIMIT = 302, SECCOMP = 317 };
enum { READ_ONLY = 02004000 /* with O_CLOEXEC and O_NONBLOCK */, SEEK_END = 2 };
enum { F_SETFD = 2, FD_CLOEXEC = 1, PR_GET_NAME = 16, AT_EXECFD = 2, AT_SECURE = 23 };
enum { RLIMIT_DATA = 2, RLIMIT_STACK = 3, RLIMIT_AS = 9, S_IFMT = 0170000, S_IFREG = 0100000 };
enum { KEY_BYTES = 1024, CHUNK = 16384, RULE_BYTES = 1024, MOST_WORDS = 16, MOST_ARGUMENTS = 8192 };
enum { SCRIPT_BYTES = 65536 };

/* The first eight bytes are filled in with the distance from them to qemu's entry point. */
__asm__(".section .entry, \"ax\"\n"
        "distance: .quad 0\n"
        "  mov %rsp, %rdi\n"
        "  call dispatch\n"
        "  lea distance(%rip), %rax\n"
        "  add (%rax), %rax\n"
        "  xor %edx, %edx\n"
        "  jmp *%rax\n"
        ".text");

static long system_call(long number, long a, long b, long c) {
  __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c) : "rcx", "r11", "memory");
  return number;
}
#define call(number, a, b, c) system_call(number, (long)(a), (long)(b), (long)(c))

/* Returns what follows `start` in `text`, or 0 if the text starts otherwise. */
static const char *after(const char *text, const char *start) {
  while (*start)
    if (*text++ != *start++) return 0;
  return text;
}

static int equal(const char *a, const char *b) { return (a = after(a, b)) && !*a; }

static int contains(const char *text, const char *part) {
  for (; *text; text++)
    if (after(text, part)) return 1;
  return 0;
}

/* Copies `text` to `end`, and returns the new end. */
static char *append(char *end, const char *text) {
  while ((*end = *text++)) end++;
  return end;
}

static char *append_number(char *end, unsigned long number) {
  if (number >= 10) end = append_number(end, number / 10);
  *end++ = '0' + number % 10;
  *end = 0;
  return end;
}

/* Appends the name of the directory for an open file: its size, and a hash of its start. */
static char *append_key(char *end, long file) {
  unsigned char start[KEY_BYTES];
  unsigned hash = 0;
  long length = call(READ, file, start, KEY_BYTES);
  for (long i = 0; i < length; i++) hash = hash * 31 + start[i];
  end = append(append_number(end, call(LSEEK, file, 0, SEEK_END)), "-");
  call(LSEEK, file, 0, 0);
  return append(append_number(end, hash), "/");
}

static int same_bytes(long one, long other) {
  unsigned long a[CHUNK / 8], b[CHUNK / 8];
  for (;;) {
    long length = call(READ, one, a, CHUNK);
    if (length < 0 || length != call(READ, other, b, CHUNK)) return 0;
    if (length == 0) return 1;
    for (long i = 0; i < length / 8; i++)
      if (a[i] != b[i]) return 0;
    for (long i = length & ~7; i < length; i++)
      if (((char *)a)[i] != ((char *)b)[i]) return 0;
  }
}

/*
 * Extends the path in `directory` to the subdirectory that describes `program`. Returns the path's
 * new end if the program is byte for byte as its package shipped it, and otherwise 0.
 */
static char *find_shipped(const char *program, char *directory, char *end) {
  long file = call(OPEN, program, READ_ONLY, 0);
  if (file < 0) return 0;
  end = append_key(end, file);
  append(end, "shipped");
  long shipped = call(OPEN, directory, READ_ONLY, 0);
  int is_same = shipped >= 0 && same_bytes(file, shipped);
  if (shipped >= 0) call(CLOSE, shipped, 0, 0);
  call(CLOSE, file, 0, 0);
  return is_same ? end : 0;
}

/* Reads a file of words that each end with NUL. Returns their number, or -1 if there is no file. */
static int read_words(char *directory, char *end, const char *name, char *text, char **words) {
  append(end, name);
  long file = call(OPEN, directory, READ_ONLY, 0);
  if (file < 0) return -1;
  long length = call(READ, file, text, RULE_BYTES);
  call(CLOSE, file, 0, 0);
  int count = 0;
  for (long i = 0, start = 0; i < length && count < MOST_WORDS; i++) {
    if (text[i]) continue;
    words[count++] = text + start;
    start = i + 1;
  }
  return count;
}

/*
 * A file named "only" lists words, of which the call must have one among its arguments. One named
 * "unless" lists texts that no argument may contain.
 */
static int suits_arguments(char *directory, char *end, char **arguments) {
  char text[RULE_BYTES], *words[MOST_WORDS];
  int count = read_words(directory, end, "unless", text, words);
  for (char **next = arguments; *next; next++)
    for (int i = 0; i < count; i++)
      if (contains(*next, words[i])) return 0;
  count = read_words(directory, end, "only", text, words);
  for (; *arguments; arguments++)
    for (int i = 0; i < count; i++)
      if (equal(*arguments, words[i])) return 1;
  return count < 0;
}

/* Reads a whole regular file as a string. Returns 0 if it is anything else, or does not fit. */
static int read_text(const char *path, char *text, long room) {
  unsigned status[36]; /* A struct stat, with st_mode at byte 24. */
  if (call(STAT, path, status, 0) < 0 || (status[6] & S_IFMT) != S_IFREG) return 0;
  long file = call(OPEN, path, READ_ONLY, 0), length = call(READ, file, text, room);
  call(CLOSE, file, 0, 0);
  if (length < 0 || length == room) return 0;
  text[length] = 0;
  return 1;
}

/*
 * Whether a script, apart from its lines of comment, has no byte beyond ASCII and no escape for one.
 * It must not open the file that qemu makes up to describe the processor, either.
 */
static int is_portable(const char *text) {
  for (int is_start = 1, is_comment = 0; *text; text++) {
    if (is_start && *text != ' ' && *text != '\t') is_comment = *text == '#', is_start = 0;
    if (*text == '\n') is_start = 1;
    const char *code = *text == '\\' ? text + 1 + (text[1] == '0') : "";
    int is_escape = *code == 'x' ||
                    ((*code | 1) == '3' && (code[1] | 7) == '7' && (code[2] | 7) == '7');
    if (!is_comment && (*text & 0x80 || is_escape || after(text, "/proc/cpuinfo"))) return 0;
  }
  return 1;
}

/* A shell has a file named "shell". The builder passes it the spec's scripts in variables. */
static int suits_shell(char *directory, char *end, char **arguments, char **environment) {
  append(end, "shell");
  if (call(ACCESS, directory, 0, 0) < 0) return 1;
  for (; *environment; environment++)
    if (after(*environment, "VMDB2_TS_SCRIPT_") && !is_portable(*environment)) return 0;
  for (char **next = arguments; *next; next++)
    if (!is_portable(*next)) return 0;
  for (; *arguments && **arguments == '-'; arguments++)
    if (contains(*arguments, "c")) return 1;
  char script[SCRIPT_BYTES];
  return *arguments && read_text(*arguments, script, SCRIPT_BYTES) && is_portable(script);
}

/* An interpreter has a directory named "scripts", and stands in only to run one of those. */
static int suits_script(char *directory, char *end, char **arguments) {
  end = append(end, "scripts/");
  if (call(ACCESS, directory, 0, 0) < 0) return 1;
  if (*arguments && equal(*arguments, "-w")) arguments++;
  // Reading from a pipe or a device would take the script away from the interpreter.
  if (!*arguments || !(after(*arguments, "/usr/") || after(*arguments, "/bin/") ||
                       after(*arguments, "/sbin/")))
    return 0;
  end = find_shipped(*arguments, directory, end);
  return end && suits_arguments(directory, end, arguments);
}

/* Other encodings need conversion modules, which the stand-ins' C library does not find. */
static int is_plain_locale(const char *name) {
  return !*name || equal(name, "C") || equal(name, "POSIX") || contains(name, ".UTF-8") ||
         contains(name, ".utf8");
}

/* These variables load code of the image's architecture, or ask about it. */
static int suits_variable(const char *variable) {
  const char *locale;
  if ((locale = after(variable, "LANG=")) || (locale = after(variable, "LC_ALL=")) ||
      (locale = after(variable, "LC_CTYPE=")))
    return is_plain_locale(locale);
  if (after(variable, "LD_")) return after(variable, "LD_LIBRARY_PATH=") != 0;
  return !(after(variable, "PERL5") || after(variable, "PERLLIB=") ||
           after(variable, "BASH_ENV=") || after(variable, "QEMU_SET_ENV=") ||
           after(variable, "QEMU_UNSET_ENV=") || after(variable, "QEMU_UNAME="));
}

/* A version may name the architecture, and qemu makes up some files in /proc to match it. */
static int suits_argument(const char *argument) {
  return !equal(argument, "--version") && !after(argument, "/proc/") &&
         !contains(argument, "/proc/cpuinfo") && !contains(argument, "/proc/self/");
}

/* Whether users and groups come from /etc alone. Other sources need modules of the C library. */
static int has_plain_users(void) {
  char text[CHUNK];
  if (call(ACCESS, "/etc/userdb", 0, 0) == 0 || call(ACCESS, "/run/userdb", 0, 0) == 0 ||
      call(ACCESS, "/usr/lib/userdb", 0, 0) == 0 || call(ACCESS, "/run/host/userdb", 0, 0) == 0)
    return 0;
  if (!read_text("/etc/nsswitch.conf", text, CHUNK))
    return call(ACCESS, "/etc/nsswitch.conf", 0, 0) < 0;
  for (const char *at = text, *rest; *at; at++) {
    if (!(rest = after(at, "passwd:")) && !(rest = after(at, "group:"))) continue;
    if (at > text && at[-1] > ' ') continue;
    for (at = rest; *at && *at != '\n' && *at != '#'; at = rest) {
      if (*at == '[') while (at[1] > ' ' && *at != ']') at++;
      rest = *at <= ' ' || *at == ']' ? at + 1 : 0;
      if (!rest && !(rest = after(at, "files")) && !(rest = after(at, "compat")) &&
          !(rest = after(at, "systemd")))
        return 0;
    }
    if (!*at) break;
  }
  return 1;
}

#define LOAD(offset) BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offset)
#define IF(value, then, otherwise) BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, value, then, otherwise)
#define ARGUMENT(number) (16 + 8 * number)

/*
 * qemu pretends to set the limits on memory, since it could not run under them itself. With this
 * filter, so does the kernel for the stand-ins, whose children may be emulated.
 */
static int ignore_memory_limits(void) {
  static const struct sock_filter filter[] = {
      LOAD(4), IF(AUDIT_ARCH_X86_64, 0, 14),
      LOAD(0), IF(SETRLIMIT, 0, 2),
      LOAD(ARGUMENT(0)), BPF_STMT(BPF_JMP | BPF_JA, 6),
      // A call of prlimit that asks for the old limit goes through.
      IF(PRLIMIT, 0, 9), LOAD(ARGUMENT(3)), IF(0, 0, 7), LOAD(ARGUMENT(3) + 4), IF(0, 0, 5),
      LOAD(ARGUMENT(1)),
      IF(RLIMIT_AS, 2, 0), IF(RLIMIT_DATA, 1, 0), IF(RLIMIT_STACK, 0, 1),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO),
      BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
  };
  struct sock_fprog program = {sizeof filter / sizeof *filter, (struct sock_filter *)filter};
  // This call is invalid, so it succeeds only if the filter was inherited.
  return call(SETRLIMIT, RLIMIT_AS, 0, 0) == 0 ||
         call(SECCOMP, SECCOMP_SET_MODE_FILTER, SECCOMP_FILTER_FLAG_SPEC_ALLOW, &program) == 0;
}

/* The kernel names a process after the file that it runs, and pkill looks for that name. */
static void link_loader(char *path) {
  char name[16];
  call(PRCTL, PR_GET_NAME, name, 0);
  append(append(path, TOP "/names/"), name);
  call(SYMLINK, "../loader", path, 0);
}

/* The kernel passes qemu's path, the program's path, and then the program's own arguments. */
__attribute__((used)) static void dispatch(long *stack) {
  long count = stack[0];
  char **arguments = (char **)stack + 1, **environment = arguments + count + 1, **next;
  if (count < 3 || count > MOST_ARGUMENTS || call(ACCESS, TOP "/programs", 0, 0) < 0) return;

  long program_file = -1;
  for (next = environment; *next; next++)
    if (!suits_variable(*next)) return;
  for (long *auxiliary = (long *)next + 1; auxiliary[0]; auxiliary += 2) {
    if (auxiliary[0] == AT_SECURE && auxiliary[1]) return;
    if (auxiliary[0] == AT_EXECFD) program_file = auxiliary[1];
  }
  char **given = arguments + 3;
  for (next = given; *next; next++)
    if (!suits_argument(*next)) return;
  if (call(ACCESS, "/etc/ld.so.preload", 0, 0) == 0) return;

  char directory[256];
  char *end = find_shipped(arguments[1], directory, append(directory, TOP "/programs/"));
  if (!end || !suits_arguments(directory, end, given) || !suits_script(directory, end, given) ||
      !suits_shell(directory, end, given, environment) || !has_plain_users() ||
      !ignore_memory_limits())
    return;

  char text[RULE_BYTES], *command[MOST_WORDS + count + 4], loader[64];
  command[0] = arguments[2];
  command[1] = "--argv0";
  command[2] = arguments[2];
  int words = read_words(directory, end, "command", text, command + 3);
  if (words <= 0) return;
  for (next = command + 3 + words; (*next++ = *given++);) continue;
  link_loader(loader);
  if (program_file >= 0) call(FCNTL, program_file, F_SETFD, FD_CLOEXEC);
  call(EXECVE, loader, command, environment);
}
