#include "fuzz/reproducer.h"

#include <fcntl.h>

#include <algorithm>
#include <map>
#include <set>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_format.h"
#include "live/native_call.h"
#include "schema/abi/call_kinds.h"
#include "schema/print/names.h"

namespace v4l2tape::fuzz {
namespace {

constexpr char kPrologue[] =
    R"(// Build it with `cc -o repro repro.c`. Run it in a virtual machine: it may crash the kernel.

#include <errno.h>
#include <fcntl.h>
#include <linux/videodev2.h>
#include <poll.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

void put(char *base, size_t offset, size_t size, uint64_t value) {
  memcpy(base + offset, &value, size);
}

uint64_t get(const char *base, size_t offset, size_t size) {
  uint64_t value = 0;
  memcpy(&value, base + offset, size);
  return value;
}

long say(const char *call, long result) {
  printf("%s: %s\n", call, result == -1 ? strerror(errno) : "ok");
  fflush(stdout);
  return result;
}

void await(int fd, short events) { poll(&(struct pollfd){fd, events, 0}, 1, 1000); }

char *memory(size_t size) {
  return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}

void fill(int fd, off_t offset, const char *bytes, size_t size) {
  char *target = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, offset);
  if (target != MAP_FAILED) munmap(memcpy(target, bytes, size), size);
}

off_t offset_of(int fd, unsigned type, unsigned index, unsigned plane) {
  struct v4l2_plane planes[VIDEO_MAX_PLANES] = {{0}};
  struct v4l2_buffer buffer = {.index = index, .type = type, .length = VIDEO_MAX_PLANES};
  buffer.m.planes = planes;
  if (ioctl(fd, VIDIOC_QUERYBUF, &buffer) != 0) return -1;
  return V4L2_TYPE_IS_MULTIPLANAR(type) ? planes[plane].m.mem_offset : buffer.m.offset;
}

int main(void) {
)";

std::string CString(const std::string& bytes) {
  std::string text = "\"";
  for (size_t i = 0; i < bytes.size(); ++i) {
    const auto c = static_cast<unsigned char>(bytes[i]);
    const bool plain = c >= ' ' && c < 0x7f && c != '"' && c != '\\' && c != '?';
    text += plain ? std::string(1, bytes[i]) : absl::StrFormat("\\%03o", c);
    if (i % 64 == 63 && i + 1 < bytes.size()) text += "\"\n      \"";
  }
  return text + "\"";
}

// Returns a one-line C comment. Backslashes are replaced too, because a trailing one would continue
// the comment on the next line.
std::string Comment(std::string text) {
  std::replace_if(
      text.begin(), text.end(), [](char c) { return c == '\\' || c == '\n'; }, '.');
  return "// " + text;
}

class CWriter {
 public:
  explicit CWriter(const pb::Trace& trace) {
    for (const pb::Blob& blob : trace.blobs()) blobs_[blob.id()] = blob.data();
  }

  void Call(const pb::Event& event) {
    const std::string file = absl::StrCat("file", event.handle());
    const std::string map =
        absl::StrFormat("map_%x", event.mmap().address() + event.munmap().address());
    if (event.has_open()) {
      Line("%s%s = say(\"open\", open(%s, %d | O_NONBLOCK));", Declare("int ", file), file,
           CString(event.device()), event.open().access() & O_ACCMODE);
    } else if (event.has_munmap() && declared_.contains(map)) {
      Line("munmap(%s, %u);", map, event.munmap().length());
    } else if (event.has_wait() && !event.wait().entries().empty()) {
      const pb::Wait::Entry& entry = event.wait().entries(0);
      if (declared_.contains(absl::StrCat("file", entry.handle())))
        Line("await(file%u, %#x);", entry.handle(), entry.events() & 0x7fff);
    } else if (!declared_.contains(file)) {
      return;
    } else if (event.has_close()) {
      Line("close(%s);", file);
    } else if (event.has_mmap()) {
      const pb::Map& asked = event.mmap();
      Line("%s%s = mmap(NULL, %u, %u, %s, %s, %s);", Declare("void *", map), map, asked.length(),
           asked.protection(), asked.shared() ? "MAP_SHARED" : "MAP_PRIVATE", file,
           offsets_.try_emplace({event.handle(), asked.offset()}, absl::StrCat(asked.offset()))
               .first->second);
      Line("say(\"mmap\", (long)%s);", map);
    } else if (event.has_read() || event.has_write()) {
      Transfer(event, file);
    } else if (event.has_ioctl()) {
      Ioctl(event, file);
    }
  }

  std::string text;

 private:
  template <typename... Arguments>
  void Line(const absl::FormatSpec<Arguments...>& format, const Arguments&... arguments) {
    text += "  " + absl::StrFormat(format, arguments...) + "\n";
  }

  const char* Declare(const char* type, const std::string& name) {
    return declared_.insert(name).second ? type : "";
  }

  std::string Allocate(uint64_t size) {
    std::string name = absl::StrCat("a", ++blocks_);
    Line("char *%s = memory(%u);", name, std::max<uint64_t>(size, 1));
    return name;
  }

  std::string FrameOf(const pb::Event& event, uint32_t plane) {
    for (const pb::Frame& frame : event.frames()) {
      if (frame.plane() == plane) return blobs_[frame.blob()];
    }
    return "";
  }

  void Copy(const std::string& block, uint64_t offset, const std::string& bytes) {
    const std::string used = bytes.substr(0, bytes.find_last_not_of('\0') + 1);
    if (!used.empty()) Line("memcpy(%s + %u, %s, %u);", block, offset, CString(used), used.size());
  }

  void Transfer(const pb::Event& event, const std::string& file) {
    const char* function = event.has_read() ? "read" : "write";
    const uint64_t size = event.read().size() + event.write().size();
    const std::string block = Allocate(size);
    if (event.has_write()) Copy(block, 0, FrameOf(event, 0).substr(0, size));
    Line("if (%s(%s, %s, %u) == -1 && errno == EAGAIN) {", function, file, block, size);
    Line("  await(%s, %#x);", file, ReadyEvents(event));
    Line("  say(\"%s\", %s(%s, %s, %u));", function, function, file, block, size);
    Line("}");
  }

  void Ioctl(const pb::Event& event, const std::string& file) {
    const pb::Ioctl& ioctl = event.ioctl();
    const FieldDescriptor* field = ArgumentField(ioctl.name());
    const Request request = ioctl.name() == api::UNKNOWN_IOCTL ? Request{ioctl.request()}
                                                               : RequestFor(ioctl.name(), kOwnAbi);
    text += "\n";
    call_ = &event;
    std::string block = absl::StrCat(ioctl.value(), "UL");
    if (request.size() != 0 && !ioctl.bad_address()) {
      block = Allocate(request.size());
      Copy(block, 0, ioctl.before().raw().substr(0, request.size()));
      if (field != nullptr)
        Struct(LayoutOf(field->message_type(), kOwnAbi), {GetStruct(ioctl.before(), field)},
               {block});
    }
    const api::Buffer& buffer = ioctl.before().buffer();
    for (const pb::Frame& frame : event.frames()) {
      const std::string& bytes = blobs_[frame.blob()];
      if (buffer.memory() == api::V4L2_MEMORY_MMAP && !bytes.empty())
        Line("fill(%s, %s, %s, %u);", file, OffsetOf(file, buffer, frame.plane()), CString(bytes),
             bytes.size());
    }
    if (IsBlockingIo(event)) Line("await(%s, %#x);", file, ReadyEvents(event));
    Line("say(\"%s\", ioctl(%s, %#x, %s));", NameOf(ioctl), file, request.number, block);
    if (field != nullptr && ioctl.has_after() && !ioctl.bad_address())
      Answer(event, LayoutOf(field->message_type(), kOwnAbi), block, file);
  }

  static std::string OffsetOf(const std::string& file, const api::Buffer& buffer, uint32_t plane) {
    return absl::StrFormat("offset_of(%s, %d, %u, %u)", file, buffer.type(), buffer.index(), plane);
  }

  // Remembers the descriptors and mmap offsets in an answer, which later calls refer to.
  void Answer(const pb::Event& event, const Layout& layout, const std::string& block,
              const std::string& file) {
    const api::Argument& answer = event.ioctl().after();
    if (answer.has_new_fd() || answer.has_exportbuffer()) {
      const std::string name = answer.has_new_fd()
                                   ? absl::StrCat("file", event.ioctl().new_handle())
                                   : absl::StrCat("dmabuf", blocks_);
      Line("%s%s = get(%s, %u, 4);", Declare("int ", name), name, block, layout.Find("fd").offset);
      descriptors_[answer.has_new_fd() ? answer.new_fd().fd() : answer.exportbuffer().fd()] = name;
    }
    if (!Is(event, api::VIDIOC_QUERYBUF)) return;
    const api::Buffer& buffer = answer.buffer();
    offsets_[{event.handle(), buffer.offset()}] = OffsetOf(file, buffer, 0);
    for (int i = 0; i < buffer.planes_size(); ++i)
      offsets_[{event.handle(), buffer.planes(i).mem_offset()}] = OffsetOf(file, buffer, i);
  }

  struct Where {
    std::string block;
    uint64_t offset = 0;
    std::string path;
    uint32_t element = 0;
  };

  void Struct(const Layout& layout, const Scope& scope, const Where& at) {
    for (const Member& member : layout.members) {
      if (IsActive(member.field, scope))
        Elements(member, member.count, scope,
                 {at.block, at.offset + member.offset, at.path, at.element});
    }
    for (const Indirection& indirection : layout.indirections) {
      const api::Behind& spec = *indirection.spec;
      const Member& pointer = indirection.pointer;
      if (!IsActive(pointer.field, scope) || GetInteger(scope.message, pointer.field) == 0)
        continue;
      const uint64_t count =
          spec.count().empty() ? spec.limit() : GetInteger(scope.message, spec.count());
      const uint64_t size =
          count > spec.limit() || !spec.rows().empty() ? 0 : count * indirection.unit;
      const std::string block = size == 0 ? absl::StrCat(kBadAddress) : Allocate(size);
      Line("put(%s, %u, %u, (uintptr_t)%s);  // %s", at.block, at.offset + pointer.offset,
           pointer.size(), block, at.path + pointer.field->name());
      for (const Member& target : indirection.targets)
        Elements(target, size / target.element_size, scope, {block, 0, at.path});
    }
  }

  void Elements(const Member& member, uint64_t room, const Scope& scope, const Where& at) {
    const FieldDescriptor* field = member.field;
    if (IsBytes(field))
      return Copy(at.block, at.offset, GetBytes(scope.message, field).substr(0, room));
    for (uint32_t i = 0; i < std::min<uint64_t>(ElementCount(scope.message, field), room); ++i) {
      const uint64_t offset = at.offset + uint64_t{i} * member.element_size;
      const std::string path =
          at.path + field->name() + (field->is_repeated() ? absl::StrCat("[", i, "]") : "");
      const auto index = static_cast<int>(i);
      if (member.nested != nullptr) {
        Struct(*member.nested, {GetStruct(scope.message, field, index), &scope},
               {at.block, offset, path + ".", i});
        continue;
      }
      const uint64_t value = GetInteger(scope.message, field, index);
      if (value == 0 || (IsPointer(field) && field->name() != "userptr")) continue;
      Line("put(%s, %u, %u, %s);  %s", at.block, offset, member.element_size,
           Expression(field, value, scope, at.element),
           Comment(path + " = " + IntegerText(field, value)));
    }
  }

  std::string Expression(const FieldDescriptor* field, uint64_t value, const Scope& scope,
                         uint32_t plane) {
    if (field->name() == "userptr") {
      const uint64_t length = GetInteger(scope.message, "length");
      const std::string block = Allocate(length + 4096);
      Copy(block, value % 4096, FrameOf(*call_, plane).substr(0, length));
      return absl::StrCat("(uintptr_t)", block, " + ", value % 4096);
    }
    const auto descriptor = descriptors_.find(static_cast<int>(value));
    if (descriptor == descriptors_.end() ||
        (field->name() != "fd" && field->name() != "request_fd"))
      return absl::StrCat(value, value > INT32_MAX ? "ULL" : "");
    if (const std::string bytes = FrameOf(*call_, plane); field->name() == "fd" && !bytes.empty())
      Line("fill(%s, 0, %s, %u);", descriptor->second, CString(bytes), bytes.size());
    return descriptor->second;
  }

  std::map<uint64_t, std::string> blobs_;
  std::set<std::string> declared_;
  std::map<int, std::string> descriptors_;
  // The C expression for each mmap offset, keyed by handle and recorded offset.
  std::map<std::pair<uint32_t, uint64_t>, std::string> offsets_;
  const pb::Event* call_ = nullptr;
  int blocks_ = 0;
};

}  // namespace

std::string ReproducerOf(const pb::Trace& trace, const std::string& title) {
  CWriter writer(trace);
  for (const pb::Event& event : trace.events()) writer.Call(event);
  return absl::StrCat(Comment(title), "\n//\n", kPrologue, writer.text, "  return 0;\n}\n");
}

}  // namespace v4l2tape::fuzz
