#include "schema/file/scrub.h"

#include <algorithm>
#include <map>
#include <numeric>
#include <set>

#include "absl/strings/ascii.h"
#include "absl/strings/match.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "schema/abi/field_refs.h"
#include "schema/file/trace_writer.h"

namespace v4l2tape {
namespace {

constexpr char kScrubbed[] = "scrubbed";
constexpr std::string_view kById = "v4l/by-id/";
// A serial number of at least this length is replaced wherever it occurs. A shorter one could match
// unrelated data, so it is removed only from fields that are named as serial numbers.
constexpr size_t kDistinctive = 6;
constexpr size_t kMostSought = 256;

bool NamesASerial(const std::string& name) {
  const std::string lower = absl::AsciiStrToLower(name);
  for (const char* word : {"serial", "uuid", "guid", "uniq", "address"}) {
    if (absl::StrContains(lower, word)) return true;
  }
  return false;
}

// Calls `change` on each value of a bytes field, at any depth. Also drops unknown fields.
void ChangeBytes(Message* message,
                 const std::function<void(const FieldDescriptor*, std::string*)>& change) {
  const google::protobuf::Reflection& access = *message->GetReflection();
  std::vector<const FieldDescriptor*> fields;
  access.ListFields(*message, &fields);
  access.MutableUnknownFields(message)->Clear();
  for (const FieldDescriptor* field : fields) {
    for (int i = 0; field->message_type() != nullptr && i < ElementCount(*message, field); ++i) {
      ChangeBytes(field->is_repeated() ? access.MutableRepeatedMessage(message, field, i)
                                       : access.MutableMessage(message, field),
                  change);
    }
    if (!IsBytes(field)) continue;
    for (int i = 0; field->is_repeated() && i < access.FieldSize(*message, field); ++i) {
      std::string bytes = access.GetRepeatedString(*message, field, i);
      change(field, &bytes);
      access.SetRepeatedString(message, field, i, std::move(bytes));
    }
    if (field->is_repeated()) continue;
    std::string bytes = access.GetString(*message, field);
    change(field, &bytes);
    access.SetString(message, field, std::move(bytes));
  }
}

// Clears the numeric serial number in the first block of an EDID, and its serial number string if
// it has one. Adjusts the block's checksum to match.
void ScrubEdid(api::Edid* edid) {
  constexpr size_t kBlock = 128;
  constexpr size_t kDescriptor = 18;
  std::string& bytes = *edid->mutable_edid();
  if (edid->start_block() != 0 || bytes.size() < kBlock) return;
  const auto sum = [&] { return std::accumulate(bytes.begin(), bytes.begin() + kBlock, 0); };
  const int old_sum = sum();
  bytes.replace(12, 4, 4, '\0');
  for (size_t at = 54; at + kDescriptor < kBlock; at += kDescriptor) {
    if (bytes.compare(at, 4, "\0\0\0\xff", 4) == 0) bytes.replace(at + 5, 13, "0\n           ");
  }
  bytes[kBlock - 1] = static_cast<char>(bytes[kBlock - 1] + old_sum - sum());
}

// Clears bytes that may be leftovers from the program's memory: byte arrays that the driver does
// not read, padding, unused union bytes, and whatever follows a string's terminator.
void ClearLeftovers(pb::Ioctl* ioctl) {
  std::set<const FieldDescriptor*> unread;
  api::Argument copy = ioctl->before();
  if (ioctl->has_before() && !copy.has_raw()) {
    const std::vector<FieldRef> refs = FieldRefsOf(ioctl->name(), &copy);
    for (const FieldRef& ref : refs) {
      if (SpecOf(ref.field).role() != api::RESERVED) unread.insert(ref.field);
    }
    for (const FieldRef& ref : refs) {
      if (ref.input) unread.erase(ref.field);
    }
    ChangeBytes(ioctl->mutable_before(), [&](const FieldDescriptor* field, std::string* bytes) {
      // Keep the length of pointed-to data, which is the size of the program's buffer.
      if (unread.contains(field))
        bytes->assign(SpecOf(field).has_behind() ? bytes->size() : 0, '\0');
    });
  }
  ChangeBytes(ioctl, [](const FieldDescriptor* field, std::string* bytes) {
    const api::Storage storage = SpecOf(field).storage();
    if (storage == api::PADDING || storage == api::UNION_TAIL) bytes->clear();
    if (storage == api::TEXT) bytes->resize(std::min(bytes->find('\0'), bytes->size()));
  });
}

class Scrubber {
 public:
  // Both overloads collect serial numbers. Call them on the whole trace before any Clean.
  void FindSerials(std::vector<pb::File>* files) {
    for (pb::File& file : *files) {
      if (file.kind() != pb::File::REGULAR) continue;
      if (NamesASerial(BaseName(file.path()))) {
        Note(file.content(), *files);
        file.set_content(absl::StrCat(kScrubbed, "\n"));
      }
      std::vector<std::string> lines = absl::StrSplit(file.content(), '\n');
      for (std::string& line : lines) {
        const size_t equals = line.find('=');
        if (equals == std::string::npos || !NamesASerial(line.substr(0, equals))) continue;
        // ID_SERIAL is the vendor, the model and ID_SERIAL_SHORT joined, so it is not collected as
        // a serial number of its own.
        if (!line.substr(0, equals).ends_with("_SERIAL")) Note(line.substr(equals + 1), *files);
        line = line.substr(0, equals + 1) + kScrubbed;
      }
      file.set_content(absl::StrJoin(lines, "\n"));
    }
  }

  void FindSerials(const pb::Event& event, const std::vector<pb::File>& files) {
    const std::string& serial = event.ioctl().after().media_device_info().serial();
    Note(serial.substr(0, serial.find('\0')), files);
  }

  void Clean(pb::Header* header) {
    header->mutable_uname()->clear_nodename();
    Disguise(header->mutable_command());
  }

  void Clean(pb::File* file) { ReplaceEverywhere(file); }

  void Clean(pb::Event* event) {
    result_.frames += event->frames().empty() ? 0 : 1;
    for (pb::Frame& frame : *event->mutable_frames()) {
      if (frame.blob() != 0) frame.set_omission(pb::SCRUBBED);
      frame.clear_blob();
      frame.clear_digest();  // A digest would let someone confirm a guess at the image.
    }
    if (event->has_process()) {
      pb::Process& process = *event->mutable_process();
      process.set_executable(BaseName(process.executable()));
      process.set_parent_executable(BaseName(process.parent_executable()));
      Disguise(process.mutable_arguments());
    }
    // A path outside /dev is a user's own name for the node, so replace it with the node's path.
    if (event->has_open() && !event->open().path().starts_with("/dev/"))
      event->mutable_open()->set_path(event->device());
    if (event->has_ioctl()) {
      pb::Ioctl& ioctl = *event->mutable_ioctl();
      ClearLeftovers(&ioctl);
      if (ioctl.after().has_media_device_info())
        ioctl.mutable_after()->mutable_media_device_info()->clear_serial();
      if (ioctl.name() == api::VIDIOC_G_EDID && ioctl.after().has_edid())
        ScrubEdid(ioctl.mutable_after()->mutable_edid());
    }
    ReplaceEverywhere(event);
  }

  Scrubbed result() const { return {result_.frames, serials_.size()}; }

 private:
  void Note(const std::string& text, const std::vector<pb::File>& files) {
    const std::string serial(absl::StripAsciiWhitespace(text));
    if (serial.empty() || serial == kScrubbed || serials_.size() == kMostSought) return;
    // A USB host controller reports its bus address as its serial number. That is also part of
    // sysfs paths, and must stay.
    if (std::any_of(files.begin(), files.end(), [&](const pb::File& file) {
          return file.path().starts_with("/sys/devices/") && BaseName(file.path()) == serial;
        })) {
      return;
    }
    if (serials_.insert(serial).second && serial.size() >= kDistinctive)
      replacements_.emplace_back(serial, std::string(serial.size(), 'X'));
  }

  // Replaces a command line with the program's base name and "(scrubbed N)". Equal argument lists
  // get the same N, because replay identifies processes by their arguments.
  void Disguise(google::protobuf::RepeatedPtrField<std::string>* words) {
    if (words->empty()) return;
    const std::string program = BaseName(words->at(0).substr(0, words->at(0).find(' ')));
    const size_t digest =
        std::hash<std::string>()(absl::StrJoin(words->begin() + 1, words->end(), "\n"));
    const size_t number = commands_.try_emplace(digest, commands_.size() + 1).first->second;
    words->Clear();
    words->Add(std::string(program));
    words->Add(absl::StrCat("(", kScrubbed, " ", number, ")"));
  }

  // Renames the links in /dev/v4l/by-id, where udev includes the serial number:
  // usb-VENDOR_MODEL_SERIAL-video-index0.
  void RenameLinks(std::string* text) {
    for (size_t at = 0; (at = text->find(kById, at)) != std::string::npos;) {
      at += kById.size();
      const std::string name = text->substr(at, text->find_first_of(" \n/", at) - at);
      const std::string device = name.substr(0, name.rfind("-video-index"));
      const size_t number = links_.try_emplace(device, links_.size() + 1).first->second;
      text->replace(at, device.size(), absl::StrCat(kScrubbed, "-", number));
    }
  }

  void ReplaceEverywhere(Message* message) {
    ChangeBytes(message, [&](const FieldDescriptor* field, std::string* bytes) {
      if (field->file() == pb::Trace::descriptor()->file()) RenameLinks(bytes);
      absl::StrReplaceAll(replacements_, bytes);
    });
  }

  std::set<std::string> serials_;
  std::vector<std::pair<std::string, std::string>> replacements_;
  std::map<size_t, size_t> commands_;
  std::map<std::string, size_t> links_;
  Scrubbed result_;
};

}  // namespace

absl::StatusOr<Scrubbed> Scrub(TraceReader& trace, const std::string& path) {
  Scrubber scrubber;
  std::vector<pb::File> files = trace.files();
  scrubber.FindSerials(&files);
  RETURN_IF_ERROR(
      trace.ForEach([&](const pb::Event& event, uint64_t) { scrubber.FindSerials(event, files); }));
  pb::Header header = trace.header();
  scrubber.Clean(&header);
  ASSIGN_OR_RETURN(const auto writer, TraceWriter::Create(path, header));
  for (pb::File& file : files) {
    scrubber.Clean(&file);
    RETURN_IF_ERROR(writer->Add(file));
  }
  trace.Rewind();
  absl::Status status;
  RETURN_IF_ERROR(trace.ForEach([&](pb::Event event, uint64_t) {
    if (!status.ok()) return;
    scrubber.Clean(&event);
    status = writer->Add(event);
  }));
  RETURN_IF_ERROR(status);
  // If the input is truncated, write no END chunk, so that the output reads as truncated too.
  RETURN_IF_ERROR(trace.truncated() ? writer->Flush() : writer->Finish());
  return scrubber.result();
}

}  // namespace v4l2tape
