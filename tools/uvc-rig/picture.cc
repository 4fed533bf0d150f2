#include <bit>
#include <cstdlib>
#include <cstring>
#include <initializer_list>

#include "tools/uvc-rig/camera.h"

namespace uvc_rig {
namespace {

int Luma(int x, int number) { return 16 + (x / 8 + number) % 20 * 11; }

// Writes flat blocks with the standard Huffman tables. A library would be too slow in an emulated
// guest, and would put the tables in the file, which real cameras do not.
class JpegWriter {
 public:
  void Put(std::initializer_list<int> bytes) {
    bytes_.insert(bytes_.end(), bytes.begin(), bytes.end());
  }

  void PutBits(unsigned code, int count) {
    held_ = held_ << count | (code & ((1u << count) - 1));
    for (held_count_ += count; held_count_ >= 8; held_count_ -= 8) {
      bytes_.push_back(held_ >> (held_count_ - 8));
      if (bytes_.back() == 0xff) bytes_.push_back(0);
    }
  }

  void PutLumaBlock(int change) {
    const int bits = std::bit_width<unsigned>(std::abs(change));
    if (bits == 0) {
      PutBits(0, 2);
    } else if (bits < 6) {
      PutBits(bits + 1, 3);
    } else {
      PutBits(~1u, bits - 2);
    }
    PutBits(change < 0 ? change - 1 : change, bits);
    PutBits(0b1010, 4);  // The end of the block.
  }

  Bytes Finish() {
    PutBits(0xff, -held_count_ & 7);
    Put({0xff, 0xd9});
    return bytes_;
  }

 private:
  Bytes bytes_;
  unsigned held_ = 0;
  int held_count_ = 0;
};

Bytes DrawJpeg(Size size, int number) {
  JpegWriter out;
  out.Put({0xff, 0xd8, 0xff, 0xdb, 0, 67, 0});
  for (int i = 0; i < 64; ++i) out.Put({8});
  out.Put({0xff, 0xc0, 0, 17, 8, size.height >> 8, size.height, size.width >> 8, size.width});
  out.Put({3, 1, 0x21, 0, 2, 0x11, 0, 3, 0x11, 0});  // Three components, in 4:2:2.
  out.Put({0xff, 0xda, 0, 12, 3, 1, 0, 2, 0x11, 3, 0x11, 0, 63, 0});
  for (int block = 0, before = 0; block < size.width * size.height / 64; ++block) {
    const int level = Luma(block * 8 % size.width, number) - 128;
    out.PutLumaBlock(level - before);
    before = level;
    if (block % 2 == 1) out.PutBits(0, 8);  // Two empty chroma blocks.
  }
  return out.Finish();
}

}  // namespace

Bytes DrawFrame(int format, Size size, int number) {
  if (format == kMjpeg) return DrawJpeg(size, number);
  const int step = format == kYuyv ? 2 : 1;
  const int line = size.width * step;
  Bytes frame(MaxFrameBytes(format, size), 128);
  for (int x = 0; x < size.width; ++x) frame[x * step] = Luma(x, number);
  for (int y = 1; y < size.height; ++y) std::memcpy(&frame[y * line], frame.data(), line);
  return frame;
}

}  // namespace uvc_rig
