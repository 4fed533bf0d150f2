// The loader of static programs, which no dynamic loader would put a preload into.
//
// It is executed in place of such a program, with the same arguments, and with the program's path
// in the environment. It maps the program into its own process, sets the trap (../preload/trap.h)
// for the program's code, and jumps to it on the stack that the kernel built.
//
// The loader has the code of a preload, but no libc (small_libc.cc): the program owns the thread
// pointer and the heap.

#include <alloca.h>
#include <fcntl.h>
#include <linux/limits.h>
#include <sys/prctl.h>

#include <cstring>

#include "intercept/loader/elf_image.h"
#include "intercept/preload/hooks.h"
#include "intercept/preload/launch.h"
#include "intercept/preload/process.h"
#include "intercept/preload/trap.h"
#include "intercept/program_kind.h"

extern "C" int loaders_page_size;

namespace v4l2tape::preload {
namespace {

char resolved_path[PATH_MAX];

[[noreturn]] void Refuse(const char* program, const char* reason) {
  constexpr int kCannotExecute = 126;  // As in a shell.
  const Joined<PATH_MAX + 256> message("v4l2-tape: cannot load ", program, ": ", reason, "\n");
  Syscall(SYS_write, STDERR_FILENO, message.c_str(), message.size());
  Syscall(SYS_exit_group, kCannotExecute);
  __builtin_unreachable();
}

// The kernel's start-up block: argc, the arguments, the environment and the auxiliary vector.
class StartUpBlock {
 public:
  explicit StartUpBlock(long* words) : words_(words) {}

  size_t argument_count() const { return words_[0]; }
  char** arguments() const { return reinterpret_cast<char**>(words_ + 1); }
  char** environment() const { return arguments() + argument_count() + 1; }

  // Removes the variable from the environment, and returns its value or null.
  const char* TakeVariable(std::string_view name_and_equals) const {
    for (char** entry = environment(); *entry != nullptr; ++entry) {
      const char* text = *entry;
      if (!std::string_view(text).starts_with(name_and_equals)) continue;
      const char* end = reinterpret_cast<char*>(Find(AT_NULL) + 1);
      memmove(static_cast<void*>(entry), static_cast<void*>(entry + 1),
              end - reinterpret_cast<char*>(entry + 1));
      return text + name_and_equals.size();
    }
    return nullptr;
  }

  // The auxiliary vector's entry of this type, or else its last entry.
  Elf64_auxv_t* Find(uint64_t type) const {
    char** end = environment();
    while (*end != nullptr) ++end;
    auto* entry = reinterpret_cast<Elf64_auxv_t*>(end + 1);
    while (entry->a_type != type && entry->a_type != AT_NULL) ++entry;
    return entry;
  }

  void Set(uint64_t type, uint64_t value) const { Find(type)->a_un.a_val = value; }

 private:
  long* words_;
};

// Does what the kernel does with a script.
[[noreturn]] void RunInterpreter(const ScriptLine& line, const char* script,
                                 const StartUpBlock& block) {
  auto** words = static_cast<const char**>(alloca((block.argument_count() + 4) * sizeof(char*)));
  size_t count = 0;
  words[count++] = line.interpreter;
  if (*line.argument != '\0') words[count++] = line.argument;
  words[count++] = script;
  for (size_t i = 1; i < block.argument_count(); ++i) words[count++] = block.arguments()[i];
  words[count] = nullptr;
  Launch({.path = line.interpreter}, environ, [&](const char* loader, Words environment) {
    const char* program = loader != nullptr ? loader : line.interpreter;
    return static_cast<int>(Syscall(SYS_execve, program, words, environment));
  });
  Refuse(script, "its interpreter cannot be executed");
}

// Returns the program's entry point.
[[gnu::noinline]] uint64_t Load(const StartUpBlock& block) {
  const char* path =
      block.TakeVariable(Joined<64>(hooks::kSessionVariable, wire::kProgramSuffix, "=").c_str());
  if (path == nullptr) Refuse("a program", "none is named. Only v4l2-tape runs this loader");
  environ = block.environment();
  loaders_page_size = static_cast<int>(block.Find(AT_PAGESZ)->a_un.a_val);
  StartProcess();
  hooks::Start();
  const long fd = Syscall(SYS_openat, AT_FDCWD, path, O_RDONLY | O_CLOEXEC);
  if (fd < 0) Refuse(path, "it cannot be opened");
  const long size = Syscall(SYS_readlinkat, AT_FDCWD, PathOfFd(static_cast<int>(fd)).c_str(),
                            resolved_path, sizeof resolved_path - 1);
  SetLoadedProgram(size > 0 ? resolved_path : path);
  const auto system_call = [](auto... arguments) { return Syscall(arguments...); };
  if (ScriptLine line; line.Read(fd, system_call)) RunInterpreter(line, path, block);
  if (KindOfElfFile(fd, environ, system_call) != ProgramKind::kStatic) {
    Syscall(SYS_execve, path, block.arguments(), environ);
    Refuse(path, "it cannot be executed");
  }

  uint64_t random = 0;
  memcpy(&random, PointerTo(block.Find(AT_RANDOM)->a_un.a_val + sizeof random), sizeof(uint32_t));
  ElfImage image;
  if (const char* reason = image.Map(static_cast<int>(fd), random)) Refuse(path, reason);
  Syscall(SYS_close, fd);
  block.Set(AT_PHDR, image.segments);
  block.Set(AT_PHNUM, image.segment_count);
  block.Set(AT_ENTRY, image.entry);
  block.Set(AT_EXECFN, AddressOf(path));
  const char* slash = strrchr(path, '/');
  Syscall(SYS_prctl, PR_SET_NAME, slash != nullptr ? slash + 1 : path);
  // The loader of a nested v4l2-tape traps only the calls that it needs itself. So that the others
  // still come here, include every address at which it may put its program.
  if (std::string_view(LoadedProgram()).ends_with(wire::kLoaderSuffix)) {
    TrapSystemCalls(0, ElfImage::kEndOfLowAddresses, path);
  } else {
    TrapSystemCalls(image.code_begin, image.code_end, path);
  }
  return image.entry;
}

}  // namespace

// NOLINTBEGIN(bugprone-reserved-identifier): the linker defines these.
extern "C" [[gnu::visibility("hidden")]] const Elf64_Ehdr __ehdr_start;
extern "C" [[gnu::visibility("hidden")]] const Elf64_Dyn _DYNAMIC[];
// NOLINTEND(bugprone-reserved-identifier)

extern "C" [[gnu::used]] uint64_t LoadProgram(long* stack) {
  Relocate(AddressOf(&__ehdr_start), _DYNAMIC);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  return Load(StartUpBlock(stack));
}

// The program starts with the stack pointer that the kernel gave, and with no exit function in rdx
// or x0.
#ifdef __x86_64__
asm(R"(
  .pushsection .text
  .globl _start
_start:
  xor %ebp, %ebp
  mov %rsp, %rdi
  call LoadProgram
  xor %edx, %edx
  jmp *%rax
  .popsection
)");
#else
asm(R"(
  .pushsection .text
  .globl _start
_start:
  mov x29, #0
  mov x0, sp
  bl LoadProgram
  mov x16, x0
  mov x0, #0
  mov x30, #0
  br x16
  .popsection
)");
#endif

}  // namespace v4l2tape::preload
