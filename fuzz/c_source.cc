#include "fuzz/c_source.h"

#include <algorithm>

#include "absl/strings/match.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "schema/print/names.h"

namespace v4l2tape::fuzz {
namespace {

constexpr char kIncludes[] = R"(#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <linux/media.h>
#include <linux/v4l2-subdev.h>
#include <linux/videodev2.h>
)";

constexpr std::pair<const char*, const char*> kHelpers[] = {
    {"say", R"(static long say(const char *call, long result) {
  printf("%s: %s\n", call, result == -1 ? strerror(errno) : "ok");
  fflush(stdout);
  return result;
}
)"},
    {"await", R"(static void await(int fd, short events) {
  poll(&(struct pollfd){fd, events, 0}, 1, 1000);
}
)"},
    {"memory", R"(static void *memory(size_t size) {
  return mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
}
)"},
    {"fill", R"(static void fill(int fd, off_t offset, const char *bytes, size_t size) {
  char *target = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, offset);
  if (target != MAP_FAILED) munmap(memcpy(target, bytes, size), size);
}
)"},
    {"offset_of", R"(static off_t offset_of(int fd, unsigned type, unsigned index, unsigned plane) {
  struct v4l2_plane planes[VIDEO_MAX_PLANES] = {{0}};
  struct v4l2_buffer buffer = {.index = index, .type = type, .length = VIDEO_MAX_PLANES};
  buffer.m.planes = planes;
  if (ioctl(fd, VIDIOC_QUERYBUF, &buffer) != 0) return -1;
  return V4L2_TYPE_IS_MULTIPLANAR(type) ? planes[plane].m.mem_offset : buffer.m.offset;
}
)"},
    {"race", R"(static pthread_t racer;
static int racing;

static void ignore(int signal) { (void)signal; }

// Interrupts the second thread until it ends.
static void end_race(void) {
  sigaction(SIGUSR1, &(struct sigaction){.sa_handler = ignore}, NULL);
  for (; racing && pthread_tryjoin_np(racer, NULL) == EBUSY; usleep(200)) pthread_kill(racer, SIGUSR1);
  racing = 0;
}

// Starts `call` on a second thread, where it may block on `fd`.
static void race(void *(*call)(void *), int fd, unsigned head_start_us) {
  const int flags = fcntl(fd, F_GETFL);
  end_race();
  fcntl(fd, F_SETFL, flags & ~O_NONBLOCK);
  racing = pthread_create(&racer, NULL, call, NULL) == 0;
  usleep(head_start_us);
  fcntl(fd, F_SETFL, flags);
}
)"}};

std::string HexLiteral(uint64_t value) { return absl::StrFormat("%#x", value); }

}  // namespace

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

// Backslashes are replaced too, because a trailing one would continue the comment on the next line.
std::string CComment(std::string text) {
  std::replace_if(
      text.begin(), text.end(), [](char c) { return c == '\\' || c == '\n'; }, '.');
  return "// " + text;
}

void CSource::Declare(const std::string& type, const std::string& name) {
  if (declared_.insert(name).second)
    absl::StrAppend(&variables_, "static ", type, type.ends_with('*') ? "" : " ", name, ";\n");
}

std::string CSource::NewVariable(const std::string& type, const std::string& stem) {
  std::string name = absl::StrCat(stem, "_", ++counts_[stem]);
  Declare(type, name);
  return name;
}

std::string CSource::NewMemory(const std::string& element_type, const std::string& stem,
                               uint64_t size) {
  std::string name = NewVariable(element_type + " *", stem);
  Line("%s = %s(%u);", name, Helper("memory"), std::max<uint64_t>(size, 1));
  return name;
}

std::string CSource::NewThread(const std::string& statement) {
  std::string name = absl::StrCat("thread_", ++counts_["thread"]);
  absl::StrAppend(&threads_, "static void *", name, "(void *unused) {\n  ", statement,
                  "\n  return unused;\n}\n\n");
  return name;
}

std::string CSource::Helper(const std::string& name) { return *helpers_.insert(name).first; }

void CSource::Copy(const std::string& address, const std::string& bytes) {
  const std::string used = bytes.substr(0, bytes.find_last_not_of('\0') + 1);
  if (!used.empty()) Line("memcpy(%s, %s, %u);", address, CString(used), used.size());
}

std::string CSource::Constant(const google::protobuf::EnumValueDescriptor* constant) {
  const auto value = static_cast<uint32_t>(constant->number());
  if (constant->options().GetExtension(api::constant).invented()) return HexLiteral(value);
  // These have not grown since Linux 5.0.
  const EnumDescriptor* type = constant->type();
  if (type != api::BufType_descriptor() && type != api::Memory_descriptor() &&
      type != api::Field_descriptor())
    constants_[std::string(constant->name())] = value;
  return std::string(constant->name());
}

std::string CSource::Value(const FieldDescriptor* field, uint64_t value) {
  const EnumDescriptor* names = NamesOf(field);
  if (names == nullptr) {
    if (value == uint64_t{1} << 63) return "INT64_MIN";
    if (IsSigned(field)) return absl::StrCat(static_cast<int64_t>(value));
    return SpecOf(field).hex() || value > INT32_MAX ? HexLiteral(value) : absl::StrCat(value);
  }
  const auto* exact = value >> 32 == 0 || field->enum_type() != nullptr
                          ? names->FindValueByNumber(static_cast<int>(value))
                          : nullptr;
  if (exact != nullptr) return Constant(exact);
  if (field->enum_type() != nullptr) return HexLiteral(static_cast<uint32_t>(value));
  std::vector<std::string> parts = FlagNames(names, value);
  for (std::string& part : parts) {
    if (const auto* constant = names->FindValueByName(part)) part = Constant(constant);
  }
  return parts.empty() ? "0" : absl::StrJoin(parts, " | ");
}

std::string CSource::Text() const {
  std::string text = kIncludes;
  if (absl::StrContains(variables_, "uvc_x")) text += "#include <linux/uvcvideo.h>\n";
  if (absl::StrContains(variables_, "uvc_request")) text += "#include <linux/usb/g_uvc.h>\n";
  if (!constants_.empty()) text += "\n// For older headers.\n";
  for (const auto& [name, value] : constants_)
    absl::StrAppend(&text, "#ifndef ", name, "\n#define ", name, " ", HexLiteral(value),
                    "\n#endif\n");
  for (const auto& [name, definition] : kHelpers) {
    if (helpers_.contains(name)) absl::StrAppend(&text, "\n", definition);
  }
  return absl::StrCat(text, "\n", variables_, "\n", threads_, "int main(void) {\n", body_,
                      helpers_.contains("race") ? "  end_race();\n" : "", "  return 0;\n}\n");
}

}  // namespace v4l2tape::fuzz
