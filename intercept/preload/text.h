// Builds strings in fixed buffers. Unlike snprintf it needs almost no stack, and no libc.

#ifndef V4L2_TAPE_INTERCEPT_PRELOAD_TEXT_H_
#define V4L2_TAPE_INTERCEPT_PRELOAD_TEXT_H_

#include <cstdint>
#include <cstring>
#include <string_view>

namespace v4l2tape::preload {

// Appends to a buffer that the caller owns. The text is always NUL-terminated. A piece that does
// not fit is left out, and fits() is then false.
class Text {
 public:
  Text(char* buffer, size_t room) : buffer_(buffer), room_(room) { buffer[0] = '\0'; }
  Text(const Text&) = delete;

  Text& operator<<(std::string_view piece) {
    fits_ = fits_ && piece.size() < room_ - size_;
    if (!fits_) return *this;
    memmove(buffer_ + size_, piece.data(), piece.size());
    Cut(size_ + piece.size());
    return *this;
  }

  Text& operator<<(uint64_t number) {
    char digits[20];
    char* first = std::end(digits);
    do {
      *--first = static_cast<char>('0' + number % 10);
    } while ((number /= 10) != 0);
    return *this << std::string_view(first, std::end(digits));
  }

  // Sets the length of the text.
  void Cut(size_t size) { buffer_[size_ = size] = '\0'; }

  char* c_str() const { return buffer_; }
  size_t size() const { return size_; }
  bool fits() const { return fits_; }

 private:
  char* buffer_;
  size_t room_;
  size_t size_ = 0;
  bool fits_ = true;
};

// The concatenation of `pieces`, in a buffer of its own.
template <size_t kRoom>
class Joined : public Text {
 public:
  template <typename... Pieces>
  explicit Joined(const Pieces&... pieces) : Text(storage_, kRoom) {
    (*this << ... << pieces);
  }

 private:
  char storage_[kRoom];
};

// The path under /proc of one of this process's descriptors.
inline Joined<32> PathOfFd(int fd) { return Joined<32>("/proc/self/fd/", fd); }

// The decimal number at the start of `text`, after any blanks.
inline uint64_t NumberIn(const char* text) {
  uint64_t number = 0;
  for (text += strspn(text, " \t"); *text >= '0' && *text <= '9'; ++text)
    number = number * 10 + (*text - '0');
  return number;
}

}  // namespace v4l2tape::preload

#endif  // V4L2_TAPE_INTERCEPT_PRELOAD_TEXT_H_
