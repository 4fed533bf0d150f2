// The functions of <string.h> that the loader and the launcher use, since they have no libc.
//
// No libc header is included, because their declarations would clash with these definitions.

#include <cstddef>
#include <cstdint>

namespace {

bool Contains(const char* set, char wanted) {
  while (*set != '\0' && *set != wanted) ++set;
  return *set != '\0';
}

}  // namespace

extern "C" {

[[gnu::used]] void* memcpy(void* to, const void* from, size_t size) {
#ifdef __x86_64__
  void* next = to;
  asm volatile("rep movsb" : "+D"(next), "+S"(from), "+c"(size) : : "memory");
#else
  for (size_t i = 0; i < size; ++i) static_cast<char*>(to)[i] = static_cast<const char*>(from)[i];
#endif
  return to;
}

[[gnu::used]] void* memmove(void* to, const void* from, size_t size) {
  if (to <= from) return memcpy(to, from, size);
  while (size-- > 0) static_cast<char*>(to)[size] = static_cast<const char*>(from)[size];
  return to;
}

[[gnu::used]] void* memset(void* to, int byte, size_t size) {
#ifdef __x86_64__
  void* next = to;
  asm volatile("rep stosb" : "+D"(next), "+c"(size) : "a"(byte) : "memory");
#else
  for (size_t i = 0; i < size; ++i) static_cast<char*>(to)[i] = static_cast<char>(byte);
#endif
  return to;
}

[[gnu::used]] int memcmp(const void* left, const void* right, size_t size) {
  const auto* a = static_cast<const uint8_t*>(left);
  const auto* b = static_cast<const uint8_t*>(right);
  for (; size > 0; --size, ++a, ++b) {
    if (*a != *b) return *a - *b;
  }
  return 0;
}

[[gnu::used]] int bcmp(const void* a, const void* b, size_t size) { return memcmp(a, b, size); }

[[gnu::used]] const void* memchr(const void* bytes, int wanted, size_t size) {
  for (const auto* at = static_cast<const char*>(bytes); size > 0; --size, ++at) {
    if (*at == static_cast<char>(wanted)) return at;
  }
  return nullptr;
}

[[gnu::used]] size_t strlen(const char* text) {
  size_t size = 0;
  while (text[size] != '\0') ++size;
  return size;
}

int strncmp(const char* a, const char* b, size_t size) {
  for (; size > 0 && (*a != '\0' || *b != '\0'); --size, ++a, ++b) {
    if (*a != *b) return static_cast<uint8_t>(*a) - static_cast<uint8_t>(*b);
  }
  return 0;
}

int strcmp(const char* a, const char* b) { return strncmp(a, b, SIZE_MAX); }

const void* strchr(const char* text, int wanted) { return memchr(text, wanted, strlen(text) + 1); }

const char* strrchr(const char* text, int wanted) {
  for (size_t i = strlen(text) + 1; i-- > 0;) {
    if (text[i] == static_cast<char>(wanted)) return text + i;
  }
  return nullptr;
}

const char* strstr(const char* text, const char* wanted) {
  for (const size_t size = strlen(wanted);; ++text) {
    if (strncmp(text, wanted, size) == 0) return text;
    if (*text == '\0') return nullptr;
  }
}

size_t strspn(const char* text, const char* set) {
  size_t size = 0;
  while (Contains(set, text[size])) ++size;
  return size;
}

size_t strcspn(const char* text, const char* set) {
  size_t size = 0;
  while (text[size] != '\0' && !Contains(set, text[size])) ++size;
  return size;
}

}  // extern "C"
