#include "fuzz/reproducer.h"

#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>
#include <map>

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "fuzz/c_source.h"
#include "fuzz/calls.h"
#include "live/native_call.h"
#include "schema/abi/call_kinds.h"
#include "schema/abi/encode.h"
#include "schema/print/names.h"

namespace v4l2tape::fuzz {
namespace {

std::string IntegerType(const Member& member) {
  return absl::StrCat(IsSigned(member.field) ? "int" : "uint", 8 * member.element_size, "_t");
}

class ReproducerWriter {
 public:
  explicit ReproducerWriter(const pb::Trace& trace) {
    for (const pb::Blob& blob : trace.blobs()) blobs_[blob.id()] = blob.data();
  }

  void Call(const pb::Event& event) {
    call_ = &event;
    file_ = absl::StrCat("file_", event.handle());
    const uint64_t address = event.mmap().address() + event.munmap().address();
    if (event.has_open()) {
      constexpr const char* kModes[] = {"O_RDONLY", "O_WRONLY", "O_RDWR", "O_ACCMODE"};
      source_.Declare("int", file_);
      Make("open",
           absl::StrCat("open(", CString(event.device()), ", ",
                        kModes[event.open().access() & O_ACCMODE], " | O_NONBLOCK)"),
           file_ + " = ");
    } else if (event.has_munmap() && mappings_.contains(address)) {
      Make("munmap",
           absl::StrCat("munmap(", mappings_[address], ", ", event.munmap().length(), ")"));
    } else if (event.has_wait() && !event.wait().entries().empty()) {
      file_ = absl::StrCat("file_", event.wait().entries(0).handle());
      if (source_.IsDeclared(file_)) Await(event.wait().entries(0).events());
    } else if (!source_.IsDeclared(file_)) {
      return;
    } else if (event.has_close()) {
      Make("close", "close(" + file_ + ")");
    } else if (event.has_mmap()) {
      Map(event.mmap());
    } else if (event.has_read() || event.has_write()) {
      Transfer(event);
    } else if (event.has_ioctl()) {
      Ioctl(event);
    }
  }

  std::string Finish() {
    StartRace();
    return source_.Text();
  }

 private:
  // Writes the statement that makes a call. That of a racing call waits for the next one.
  void Make(const std::string& name, const std::string& expression,
            const std::string& assignment = "") {
    StartRace();
    const std::string statement =
        absl::StrCat(assignment, source_.Helper("say"), "(\"", name, "\", ", expression, ");");
    if (!IsRacing(*call_)) return source_.Line("%s", statement);
    race_ = absl::StrCat(source_.Helper("race"), "(", source_.NewThread(statement), ", ",
                         call_->has_ioctl() ? file_ : "-1", ", ",
                         HeadStartOf(*call_) / kMicrosecond, ");");
  }

  void StartRace() {
    if (!race_.empty()) source_.Line("%s", std::exchange(race_, ""));
  }

  void Await(uint32_t events) {
    StartRace();
    source_.Line("%s(%s, %s);", source_.Helper("await"), file_,
                 events == 0 ? "0" : PollEventsText(events & 0x7fff));
  }

  std::string FrameOf(uint32_t plane) {
    for (const pb::Frame& frame : call_->frames()) {
      if (frame.plane() == plane) return blobs_[frame.blob()];
    }
    return "";
  }

  void Map(const pb::Map& map) {
    constexpr const char* kProtections[] = {"PROT_NONE", "PROT_READ", "PROT_WRITE",
                                            "PROT_READ | PROT_WRITE"};
    const std::string name = mappings_[map.address()] = source_.NewVariable("void *", "mapping");
    const auto plane = planes_.find({call_->handle(), map.offset()});
    Make(
        "mmap",
        absl::StrFormat("(long)mmap(NULL, %u, %s, %s, %s, %s)", map.length(),
                        kProtections[map.protection() & (PROT_READ | PROT_WRITE)],
                        map.shared() ? "MAP_SHARED" : "MAP_PRIVATE", file_,
                        plane != planes_.end() ? OffsetOf(plane->second.first, plane->second.second)
                                               : absl::StrCat(map.offset())),
        name + " = (void *)");
  }

  void Transfer(const pb::Event& event) {
    const std::string function = event.has_read() ? "read" : "write";
    const uint64_t size = event.read().size() + event.write().size();
    const std::string data = source_.NewMemory("char", "data", size);
    if (event.has_write()) source_.Copy(data, FrameOf(0).substr(0, size));
    const std::string call = absl::StrCat(function, "(", file_, ", ", data, ", ", size, ")");
    StartRace();
    source_.Line("if (%s == -1 && errno == EAGAIN) {", call);
    Await(ReadyEvents(event));
    Make(function, call);
    source_.Line("}");
  }

  void Ioctl(const pb::Event& event) {
    const pb::Ioctl& ioctl = event.ioctl();
    const FieldDescriptor* field = ArgumentField(ioctl.name());
    const bool described = ioctl.name() != api::UNKNOWN_IOCTL;
    source_.BlankLine();
    std::string argument = ioctl.bad_address() ? "NULL" : absl::StrCat(ioctl.value(), "UL");
    if (field != nullptr && !ioctl.bad_address()) {
      const Descriptor* type = field->message_type();
      const std::string variable = source_.NewVariable(CTypeOf(type), std::string(field->name()));
      Struct(LayoutOf(type, kOwnAbi), {GetStruct(ioctl.before(), field)}, variable, 0);
      argument = "&" + variable;
    } else if (const uint32_t size = Request{ioctl.request()}.size();
               !described && size != 0 && !ioctl.bad_address()) {
      argument = source_.NewMemory("char", "data", size);
      source_.Copy(argument, ioctl.before().raw().substr(0, size));
    }
    const api::Buffer& buffer = ioctl.before().buffer();
    for (const pb::Frame& frame : event.frames()) {
      if (buffer.memory() == api::V4L2_MEMORY_MMAP && !blobs_[frame.blob()].empty())
        Fill(file_, OffsetOf(buffer, frame.plane()), blobs_[frame.blob()]);
    }
    if (IsBlockingIo(event) && !IsRacing(event) && event.error() == 0) Await(ReadyEvents(event));
    Make(NameOf(ioctl),
         absl::StrCat("ioctl(", file_, ", ",
                      described ? NameOf(ioctl) : absl::StrFormat("%#x", ioctl.request()), ", ",
                      argument, ")"));
    if (argument.starts_with('&') && ioctl.has_after()) Answer(event, argument.substr(1));
  }

  void Fill(const std::string& file, const std::string& offset, const std::string& bytes) {
    source_.Line("%s(%s, %s, %s, %u);", source_.Helper("fill"), file, offset, CString(bytes),
                 bytes.size());
  }

  std::string OffsetOf(const api::Buffer& buffer, uint32_t plane) {
    return absl::StrFormat(
        "%s(%s, %s, %u, %u)", source_.Helper("offset_of"), file_,
        source_.Value(api::Buffer::descriptor()->FindFieldByName("type"), buffer.type()),
        buffer.index(), plane);
  }

  // Remembers the descriptors and mmap offsets in an answer, which later calls refer to.
  void Answer(const pb::Event& event, const std::string& variable) {
    const api::Argument& answer = event.ioctl().after();
    if (answer.has_exportbuffer()) descriptors_[answer.exportbuffer().fd()] = variable + ".fd";
    if (answer.has_new_fd()) {
      const std::string name = absl::StrCat("file_", event.ioctl().new_handle());
      source_.Declare("int", name);
      source_.Line("%s = %s;", name, variable);
      descriptors_[answer.new_fd().fd()] = name;
    }
    if (!Is(event, api::VIDIOC_QUERYBUF)) return;
    const api::Buffer& buffer = answer.buffer();
    planes_[{event.handle(), buffer.offset()}] = {buffer, 0};
    for (int i = 0; i < buffer.planes_size(); ++i)
      planes_[{event.handle(), buffer.planes(i).mem_offset()}] = {buffer, i};
  }

  // Assigns the nonzero members of the struct `object`, which is element `index` of its array.
  void Struct(const Layout& layout, const Scope& scope, const std::string& object, int index) {
    for (const Member& member : layout.members) {
      if (IsActive(member.field, scope)) Assign(member, scope, object, index);
    }
    for (const Indirection& indirection : layout.indirections) {
      const FieldDescriptor* pointer = indirection.pointer.field;
      if (!IsActive(pointer, scope) || GetInteger(scope.message, pointer) == 0) continue;
      const std::string target = PointedData(indirection, scope);
      source_.Line("%s.%s = (%s)%s;", object, CNameOf(pointer),
                   SpecOf(pointer).storage() == api::POINTER64 ? "uintptr_t" : "void *", target);
    }
  }

  void Assign(const Member& member, const Scope& scope, const std::string& object, int index) {
    const FieldDescriptor* field = member.field;
    const bool nameless = CNameOf(field) == "-";
    const std::string path = nameless ? object : object + "." + CNameOf(field);
    if (member.spec->role() == api::CONTROL_HIGH) {
      const uint64_t high = GetInteger(scope.message, field);
      if (high != 0)
        source_.Line("%s.value64 = %#x;", object,
                     high << 32 | (GetInteger(scope.message, "value") & UINT32_MAX));
    } else if (nameless && member.spec->in_union()) {
      // The header has no member for it, and expects a cast.
      source_.Copy(absl::StrCat("(char *)&", object, " + ", member.offset),
                   EncodeField(member, scope));
    } else if (IsBytes(field) || field->is_repeated()) {
      Array(member, member.count, scope, path);
    } else if (member.nested != nullptr) {
      Struct(*member.nested, {GetStruct(scope.message, field), &scope}, path, index);
    } else if (const uint64_t value = GetInteger(scope.message, field);
               value != 0 && (!IsPointer(field) || field->name() == "userptr")) {
      source_.Line("%s = %s;", path, Expression(field, value, scope, index));
    }
  }

  void Array(const Member& member, uint64_t room, const Scope& scope, const std::string& array) {
    const FieldDescriptor* field = member.field;
    if (IsBytes(field)) return source_.Copy(array, GetBytes(scope.message, field).substr(0, room));
    std::vector<std::string> values;
    for (int i = 0;
         i < static_cast<int>(std::min<uint64_t>(ElementCount(scope.message, field), room)); ++i) {
      if (member.nested == nullptr) {
        values.push_back(source_.Value(field, GetInteger(scope.message, field, i)));
      } else {
        Struct(*member.nested, {GetStruct(scope.message, field, i), &scope},
               absl::StrCat(array, "[", i, "]"), i);
      }
    }
    // With memcpy, the array may have any number of dimensions.
    if (!values.empty())
      source_.Line("memcpy(%s, (%s[]){%s}, %u);", array, IntegerType(member),
                   absl::StrJoin(values, ", "), values.size() * member.element_size);
  }

  // Returns the expression for a pointer, after the statements that fill in what it points to.
  std::string PointedData(const Indirection& indirection, const Scope& scope) {
    const api::Behind& spec = *indirection.spec;
    const uint64_t count =
        spec.count().empty() ? spec.limit() : GetInteger(scope.message, spec.count());
    if (count > spec.limit() || !spec.rows().empty()) return absl::StrCat(kBadAddress);
    const Member* target = &indirection.targets.front();
    for (const Member& other : indirection.targets) {
      if (!IsBytes(other.field) && ElementCount(scope.message, other.field) != 0) target = &other;
    }
    const uint64_t size = count * indirection.unit;
    const std::string type =
        target->nested != nullptr ? CTypeOf(target->field->message_type()) : IntegerType(*target);
    std::string name = source_.NewMemory(type, std::string(target->field->name()), size);
    Array(*target, size / target->element_size, scope, name);
    return name;
  }

  std::string Expression(const FieldDescriptor* field, uint64_t value, const Scope& scope,
                         uint32_t plane) {
    if (field->name() == "userptr") {
      if (value == kBadAddress) return absl::StrCat(value);
      const uint64_t length = GetInteger(scope.message, "length");
      const std::string start =
          absl::StrCat(source_.NewMemory("char", "data", length + 4096), " + ", value % 4096);
      source_.Copy(start, FrameOf(plane).substr(0, length));
      return "(uintptr_t)(" + start + ")";
    }
    const auto descriptor = descriptors_.find(static_cast<int>(value));
    if (descriptor == descriptors_.end() ||
        (field->name() != "fd" && field->name() != "request_fd"))
      return source_.Value(field, value);
    if (field->name() == "fd" && !FrameOf(plane).empty())
      Fill(descriptor->second, "0", FrameOf(plane));
    return descriptor->second;
  }

  CSource source_;
  std::map<uint64_t, std::string> blobs_;
  std::map<int, std::string> descriptors_;
  std::map<uint64_t, std::string> mappings_;
  // The buffer and the number of each plane, keyed by handle and recorded mmap offset.
  std::map<std::pair<uint32_t, uint64_t>, std::pair<api::Buffer, uint32_t>> planes_;
  const pb::Event* call_ = nullptr;
  std::string file_;
  std::string race_;
};

}  // namespace

std::string ReproducerOf(const pb::Trace& trace, const std::string& title) {
  ReproducerWriter writer(trace);
  for (const pb::Event& event : trace.events()) writer.Call(event);
  return absl::StrCat(CComment(title),
                      "\n//\n// Build it with `cc -pthread -o repro repro.c`. Run it in a virtual "
                      "machine: it may crash the kernel.\n\n",
                      writer.Finish());
}

}  // namespace v4l2tape::fuzz
