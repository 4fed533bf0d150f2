#include "intercept/loader/elf_image.h"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <span>

#include "intercept/preload/libc.h"

namespace v4l2tape::preload {
namespace {

constexpr size_t kMostSegments = 64;
#ifdef __x86_64__
constexpr uint32_t kRelative = R_X86_64_RELATIVE;
#else
constexpr uint32_t kRelative = R_AARCH64_RELATIVE;
#endif

uint64_t PageDown(uint64_t address) { return address & ~static_cast<uint64_t>(getpagesize() - 1); }
uint64_t PageUp(uint64_t address) { return PageDown(address + getpagesize() - 1); }

// Where a position-independent program goes: far below any shared library, so that no libc of a
// later program lands in the range that this one's filter traps, and below Go's heap.
uint64_t LowAddress(uint64_t random) {
  constexpr uint64_t kAlignment = 2 << 20;
  return (uint64_t{1} << 32) + random % (1 << 15) * kAlignment;
}

bool MapSegment(int fd, const Elf64_Phdr& segment, uint64_t base) {
  const int protection = ((segment.p_flags & PF_R) != 0 ? PROT_READ : 0) |
                         ((segment.p_flags & PF_W) != 0 ? PROT_WRITE : 0) |
                         ((segment.p_flags & PF_X) != 0 ? PROT_EXEC : 0);
  const uint64_t start = base + segment.p_vaddr;
  const uint64_t file_end = start + segment.p_filesz;
  uint64_t mapped = PageDown(start);
  if (segment.p_filesz != 0) {
    if (Syscall(SYS_mmap, mapped, file_end - mapped, protection, MAP_PRIVATE | MAP_FIXED, fd,
                PageDown(segment.p_offset)) == -1) {
      return false;
    }
    mapped = PageUp(file_end);
    if (segment.p_memsz > segment.p_filesz && (protection & PROT_WRITE) != 0)
      memset(PointerTo(file_end), 0, mapped - file_end);
  }
  const uint64_t end = PageUp(start + segment.p_memsz);
  return end <= mapped || Syscall(SYS_mmap, mapped, end - mapped, protection,
                                  MAP_PRIVATE | MAP_FIXED | MAP_ANONYMOUS, -1) != -1;
}

}  // namespace

const char* ElfImage::Map(int fd, uint64_t random) {
  Elf64_Ehdr header;
  Elf64_Phdr table[kMostSegments];
  if (Syscall(SYS_pread64, fd, &header, sizeof header, 0) != sizeof header ||
      header.e_phnum > kMostSegments ||
      Syscall(SYS_pread64, fd, table, sizeof table, header.e_phoff) <
          static_cast<long>(header.e_phnum * sizeof *table)) {
    return "its ELF headers are damaged";
  }
  const std::span<const Elf64_Phdr> all(table, header.e_phnum);
  const auto file_size = static_cast<uint64_t>(Syscall(SYS_lseek, fd, 0, SEEK_END));
  uint64_t low = UINT64_MAX;
  uint64_t high = 0;
  for (const Elf64_Phdr& segment : all) {
    if (segment.p_type != PT_LOAD) continue;
    if (segment.p_offset + segment.p_filesz > file_size) return "the file is cut short";
    if (PageDown(segment.p_vaddr - segment.p_offset) != segment.p_vaddr - segment.p_offset)
      return "it is linked for smaller pages than this kernel has";
    low = std::min(low, PageDown(segment.p_vaddr));
    high = std::max(high, PageUp(segment.p_vaddr + segment.p_memsz));
  }
  if (low >= high) return "it has no segments";

  const bool movable = header.e_type == ET_DYN;
  const long place = Syscall(SYS_mmap, movable ? LowAddress(random) : low, high - low, PROT_NONE,
                             MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1);
  const uint64_t base = place - low;
  if (place == -1 || (!movable && base != 0)) return "its addresses are not free";
  const Elf64_Dyn* dynamic = nullptr;
  bool names_interpreter = false;
  for (const Elf64_Phdr& segment : all) {
    const uint64_t start = base + segment.p_vaddr;
    names_interpreter |= segment.p_type == PT_INTERP;
    if (segment.p_type == PT_DYNAMIC) dynamic = reinterpret_cast<Elf64_Dyn*>(PointerTo(start));
    if (segment.p_type != PT_LOAD) continue;
    if (!MapSegment(fd, segment, base)) return "a segment cannot be mapped";
    if (header.e_phoff - segment.p_offset < segment.p_filesz)
      segments = start + header.e_phoff - segment.p_offset;
    if ((segment.p_flags & PF_X) == 0) continue;
    code_begin = std::min(code_begin, start);
    code_end = std::max(code_end, start + segment.p_memsz);
  }
  // A program that names no interpreter relocates itself.
  if (names_interpreter && dynamic != nullptr) Relocate(base, dynamic);
  entry = base + header.e_entry;
  segment_count = header.e_phnum;
  return nullptr;
}

void Relocate(uint64_t base, const Elf64_Dyn* dynamic) {
  uint64_t table = 0;
  uint64_t size = 0;
  for (; dynamic->d_tag != DT_NULL; ++dynamic) {
    if (dynamic->d_tag == DT_RELA) table = dynamic->d_un.d_ptr;
    if (dynamic->d_tag == DT_RELASZ) size = dynamic->d_un.d_val;
  }
  for (const Elf64_Rela& entry : std::span(reinterpret_cast<Elf64_Rela*>(PointerTo(base + table)),
                                           size / sizeof(Elf64_Rela))) {
    if (ELF64_R_TYPE(entry.r_info) == kRelative)
      *reinterpret_cast<uint64_t*>(PointerTo(base + entry.r_offset)) = base + entry.r_addend;
  }
}

}  // namespace v4l2tape::preload
