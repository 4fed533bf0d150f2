// Decides from a program's file how its calls can be intercepted. v4l2-tape and the preloads both
// use this, so it allocates nothing, and makes its system calls through `system_call`, which works
// like libc's syscall.

#ifndef V4L2_TAPE_INTERCEPT_PROGRAM_KIND_H_
#define V4L2_TAPE_INTERCEPT_PROGRAM_KIND_H_

#include <elf.h>
#include <fcntl.h>
#include <sys/stat.h>
#include <sys/syscall.h>

#include <cstring>
#include <string_view>

#include "intercept/wire.h"

namespace v4l2tape {

enum class ProgramKind {
  kDynamic,         // It takes a preload, as far as can be told.
  kStatic,          // It uses no shared library, and the loader (loader/) can run it.
  kForeignStatic,   // It is static, but the loader does not support its processor.
  kExcludedStatic,  // It is static, but is setuid or setgid, or the user has switched traps off.
  kDynamicMusl,     // It takes the preload for musl.
  kForeignDynamic,  // There is no preload for its processor or its libc.
};

inline bool TakesPreload(ProgramKind kind) {
  return kind == ProgramKind::kDynamic || kind == ProgramKind::kDynamicMusl;
}

// The processor that v4l2-tape is built for, and the 32-bit one whose glibc programs it also
// enters.
#if defined(__x86_64__) || defined(__i386__)
inline constexpr int kMainMachine = EM_X86_64;
inline constexpr int kNarrowMachine = EM_386;
#elif defined(__aarch64__) || defined(V4L2_TAPE_NARROW)
inline constexpr int kMainMachine = EM_AARCH64;
inline constexpr int kNarrowMachine = EM_ARM;
#else
inline constexpr int kMainMachine = EM_ARM;
inline constexpr int kNarrowMachine = EM_ARM;
#endif

// The first line of a script: "#!interpreter argument".
struct ScriptLine {
  // Returns false if the file is not a script.
  template <typename SystemCall>
  bool Read(long fd, const SystemCall& system_call) {
    const long size = system_call(SYS_read, fd, text, sizeof text - 1);
    if (size < 2 || text[0] != '#' || text[1] != '!') return false;
    text[size] = '\0';
    char* end = text + strcspn(text, "\n");
    while (end[-1] == ' ' || end[-1] == '\t') --end;
    *end = '\0';
    interpreter = text + 2 + strspn(text + 2, " \t");
    argument = interpreter + strcspn(interpreter, " \t");
    if (*argument != '\0') *argument++ = '\0';
    argument += strspn(argument, " \t");
    return true;
  }

  char text[256];  // The kernel reads no more.
  char* interpreter;
  char* argument;  // Empty if there is none.
};

// Reads one struct. Returns false if the file ends first.
template <typename Struct, typename SystemCall>
bool ReadStruct(long fd, uint64_t offset, Struct* out, const SystemCall& system_call) {
  return system_call(SYS_lseek, fd, static_cast<long>(offset), SEEK_SET) >= 0 &&
         system_call(SYS_read, fd, out, sizeof *out) == sizeof *out;
}

// Whether an ELF file needs no shared library. Go's position-independent programs name the dynamic
// loader, but only to be relocated: their threads could not call into libc.
template <typename Header, typename Segment, typename Dynamic, typename SystemCall>
bool NeedsNoLibrary(long fd, const SystemCall& system_call) {
  Header header;
  if (!ReadStruct(fd, 0, &header, system_call)) return false;
  Segment segment;
  for (size_t i = 0; i < header.e_phnum; ++i) {
    if (!ReadStruct(fd, header.e_phoff + i * sizeof segment, &segment, system_call)) return false;
    if (segment.p_type != PT_DYNAMIC) continue;
    Dynamic entry;
    for (uint64_t at = 0; at < segment.p_filesz; at += sizeof entry) {
      // A file with a DT_SONAME is the dynamic loader itself, which will load the preload, or our
      // launcher (launcher/), which only starts a dynamic program.
      if (!ReadStruct(fd, segment.p_offset + at, &entry, system_call) || entry.d_tag == DT_NEEDED ||
          entry.d_tag == DT_SONAME) {
        return false;
      }
    }
  }
  return header.e_type == ET_EXEC || header.e_type == ET_DYN;
}

// Tells a dynamic program's libc by the name of its dynamic loader.
template <typename Header, typename Segment, typename SystemCall>
ProgramKind KindOfDynamicProgram(long fd, const SystemCall& system_call) {
  Header header;
  if (!ReadStruct(fd, 0, &header, system_call)) return ProgramKind::kDynamic;
  const bool is_main = header.e_machine == kMainMachine &&
                       (sizeof header.e_entry == sizeof(uint64_t)) == (kMainMachine != EM_ARM);
  if (!is_main && header.e_machine != kNarrowMachine) return ProgramKind::kForeignDynamic;
  Segment segment;
  for (size_t i = 0; i < header.e_phnum; ++i) {
    if (!ReadStruct(fd, header.e_phoff + i * sizeof segment, &segment, system_call)) break;
    if (segment.p_type != PT_INTERP) continue;
    char end[32];
    const uint64_t skipped = segment.p_filesz > sizeof end ? segment.p_filesz - sizeof end : 0;
    if (!ReadStruct(fd, segment.p_offset + skipped, &end, system_call)) break;
    const auto has =
        [name = std::string_view(end, segment.p_filesz - skipped)](std::string_view part) {
          return name.find(part) != std::string_view::npos;
        };
    if (has("ld-musl-")) return is_main ? ProgramKind::kDynamicMusl : ProgramKind::kForeignDynamic;
    if (has("-uClibc") || has("/bin/linker")) return ProgramKind::kForeignDynamic;  // Or Android's.
  }
  return ProgramKind::kDynamic;
}

template <typename SystemCall>
ProgramKind KindOfElfFile(long fd, char* const* environment, const SystemCall& system_call) {
  Elf32_Ehdr header;
  if (!ReadStruct(fd, 0, &header, system_call) || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
    return ProgramKind::kDynamic;
  const bool wide = header.e_ident[EI_CLASS] == ELFCLASS64;
  if (!(wide ? NeedsNoLibrary<Elf64_Ehdr, Elf64_Phdr, Elf64_Dyn>(fd, system_call)
             : NeedsNoLibrary<Elf32_Ehdr, Elf32_Phdr, Elf32_Dyn>(fd, system_call))) {
    return wide ? KindOfDynamicProgram<Elf64_Ehdr, Elf64_Phdr>(fd, system_call)
                : KindOfDynamicProgram<Elf32_Ehdr, Elf32_Phdr>(fd, system_call);
  }
  for (; environment != nullptr && *environment != nullptr; ++environment) {
    const std::string_view entry = *environment;
    // valgrind's own program is static. It emulates the dynamic loader, and so loads the preload.
    if (entry.starts_with("VALGRIND_LAUNCHER=")) return ProgramKind::kDynamic;
    if (entry.starts_with(wire::kTrapVariable) && entry.ends_with("=never"))
      return ProgramKind::kExcludedStatic;
  }
  if (!wide || header.e_machine != kMainMachine) return ProgramKind::kForeignStatic;
  struct statx status;
  const bool privileged = system_call(SYS_statx, fd, "", AT_EMPTY_PATH, STATX_MODE, &status) == 0 &&
                          (status.stx_mode & (S_ISUID | S_ISGID)) != 0;
  return privileged ? ProgramKind::kExcludedStatic : ProgramKind::kStatic;
}

// For a script, gives the kind of its interpreter. `environment` is the one that it is to get.
template <typename SystemCall>
ProgramKind KindOfProgram(const char* path, char* const* environment,
                          const SystemCall& system_call) {
  constexpr int kMostInterpreters = 4;  // As in the kernel.
  ScriptLine line;
  for (int depth = 0; depth <= kMostInterpreters; ++depth, path = line.interpreter) {
    const long fd = system_call(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (fd < 0) break;
    const bool script = line.Read(fd, system_call);
    const ProgramKind kind =
        script ? ProgramKind::kDynamic : KindOfElfFile(fd, environment, system_call);
    system_call(SYS_close, fd);
    if (!script) return kind;
  }
  return ProgramKind::kDynamic;
}

}  // namespace v4l2tape

#endif  // V4L2_TAPE_INTERCEPT_PROGRAM_KIND_H_
