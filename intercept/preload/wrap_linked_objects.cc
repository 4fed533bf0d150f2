#include <link.h>
#include <sys/auxv.h>

#include <atomic>
#include <cstdint>

#include "intercept/preload/linked_objects.h"

// NOLINTBEGIN(bugprone-reserved-identifier): the linker and the dynamic loader define these.
extern "C" [[gnu::visibility("hidden")]] const ElfW(Dyn) own_dynamic_section[] asm("_DYNAMIC");
#ifndef __GLIBC__
extern "C" const r_debug* _dl_debug_addr;
#endif
// NOLINTEND(bugprone-reserved-identifier)

namespace v4l2tape::preload {
namespace {

// Not strcmp, which a sanitizer intercepts, and may not be ready for.
bool AreEqual(const char* a, const char* b) {
  while (*a != '\0' && *a == *b) ++a, ++b;
  return *a == *b;
}

// The dynamic symbol table of a loaded object.
class Exports {
 public:
  explicit Exports(const link_map& object) : base_(object.l_addr) {
    for (const ElfW(Dyn)* entry = object.l_ld; entry != nullptr && entry->d_tag != DT_NULL;
         ++entry) {
      if (entry->d_tag == DT_SYMTAB) symbols_ = TableAt<ElfW(Sym)>(*entry);
      if (entry->d_tag == DT_STRTAB) names_ = TableAt<char>(*entry);
      if (entry->d_tag == DT_VERSYM) versions_ = TableAt<uint16_t>(*entry);
      if (entry->d_tag == DT_GNU_HASH) gnu_hash_ = TableAt<uint32_t>(*entry);
      if (entry->d_tag == DT_HASH) old_hash_ = TableAt<uint32_t>(*entry);
    }
  }

  // The default version of a function, or null.
  void* Find(const char* name) const {
    const uint32_t index = gnu_hash_ != nullptr ? SearchGnuHash(name) : SearchAll(name);
    if (index == 0) return nullptr;
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    auto* address = reinterpret_cast<void*>(base_ + symbols_[index].st_value);
    if (ELF32_ST_TYPE(symbols_[index].st_info) != STT_GNU_IFUNC) return address;
    return reinterpret_cast<void* (*)(unsigned long, void*)>(address)(getauxval(AT_HWCAP), nullptr);
  }

 private:
  // glibc adds the base to most of these entries in place, and musl to none.
  template <typename Entry>
  const Entry* TableAt(const ElfW(Dyn) & entry) const {
    const uintptr_t address = entry.d_un.d_ptr;
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    return reinterpret_cast<const Entry*>(address < base_ ? base_ + address : address);
  }

  bool Defines(uint32_t index, const char* name) const {
    constexpr uint16_t kOlderVersion = 0x8000;
    return symbols_[index].st_shndx != SHN_UNDEF &&
           (versions_ == nullptr || (versions_[index] & kOlderVersion) == 0) &&
           AreEqual(names_ + symbols_[index].st_name, name);
  }

  uint32_t SearchGnuHash(const char* name) const {
    const uint32_t bucket_count = gnu_hash_[0];
    const uint32_t first_hashed = gnu_hash_[1];
    const uint32_t* buckets = gnu_hash_ + 4 + gnu_hash_[2] * (sizeof(void*) / sizeof(uint32_t));
    const uint32_t* chains = buckets + bucket_count;
    uint32_t hash = 5381;
    for (const char* at = name; *at != '\0'; ++at) hash = hash * 33 + static_cast<uint8_t>(*at);
    for (uint32_t index = bucket_count == 0 ? 0 : buckets[hash % bucket_count]; index != 0;
         ++index) {
      if (Defines(index, name)) return index;
      if ((chains[index - first_hashed] & 1) != 0) break;  // The last of its bucket.
    }
    return 0;
  }

  uint32_t SearchAll(const char* name) const {
    for (uint32_t index = 1; old_hash_ != nullptr && index < old_hash_[1]; ++index) {
      if (Defines(index, name)) return index;
    }
    return 0;
  }

  uintptr_t base_;
  const ElfW(Sym) * symbols_ = nullptr;
  const char* names_ = nullptr;
  const uint16_t* versions_ = nullptr;
  const uint32_t* gnu_hash_ = nullptr;
  const uint32_t* old_hash_ = nullptr;
};

const link_map& OwnObject() {
#ifdef __GLIBC__
  const link_map* object = _r_debug.r_map;
#else
  const link_map* object = _dl_debug_addr->r_map;
#endif
  while (object->l_ld != own_dynamic_section) object = object->l_next;
  return *object;
}

// The last of the objects that were loaded with the program, which are never unloaded.
const link_map* LastInitialObject() {
  static std::atomic<const link_map*> known;
  if (known == nullptr) {
    const link_map* last = &OwnObject();
    while (last->l_next != nullptr) last = last->l_next;
    known = last;
  }
  return known;
}

// Searches the objects after `object`, up to and including `last`.
Definition Search(const link_map* object, const link_map* last, const char* name) {
  while (object != last && (object = object->l_next) != nullptr) {
    if (void* address = Exports(*object).Find(name)) return {address, object};
  }
  return {};
}

}  // namespace

void NoteInitialObjects() { LastInitialObject(); }

Definition NextDefinition(const char* name) {
  struct Wanted {
    const char* name;
    Definition found;
  } wanted{name, Search(&OwnObject(), LastInitialObject(), name)};
  if (wanted.found.address != nullptr || LastInitialObject()->l_next == nullptr)
    return wanted.found;
  // In glibc, no object is unloaded while this callback runs. musl never unloads one.
  dl_iterate_phdr(
      [](dl_phdr_info*, size_t, void* given) {
        auto& wanted = *static_cast<Wanted*>(given);
        wanted.found = Search(LastInitialObject(), nullptr, wanted.name);
        return 1;
      },
      &wanted);
  return wanted.found;
}

void* OwnDefinition(const char* name) { return Exports(OwnObject()).Find(name); }

bool Defines(const link_map& object, const char* name) {
  return Exports(object).Find(name) != nullptr;
}

}  // namespace v4l2tape::preload
