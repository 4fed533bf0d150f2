#include "schema/file/textproto.h"

#include <sys/stat.h>
#include <unistd.h>

#include <map>
#include <tuple>

#include "absl/strings/str_join.h"
#include "base/atomic_file.h"
#include "google/protobuf/io/tokenizer.h"
#include "google/protobuf/text_format.h"
#include "schema/abi/ioctls.h"
#include "schema/file/trace_format.h"
#include "schema/file/trace_writer.h"
#include "schema/file/upgrade.h"
#include "schema/file/validate.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

using google::protobuf::TextFormat;

// Prints an integer in hex, with its names in a comment.
class NamedPrinter : public TextFormat::FastFieldValuePrinter {
 public:
  explicit NamedPrinter(const EnumDescriptor* names) : names_(names) {}

  void PrintUInt32(uint32_t value, TextFormat::BaseTextGenerator* out) const override {
    PrintUInt64(value, out);
  }
  void PrintUInt64(uint64_t value, TextFormat::BaseTextGenerator* out) const override {
    out->PrintString(absl::StrCat("0x", absl::Hex(value)));
    if (names_ != nullptr) out->PrintString("  # " + absl::StrJoin(FlagNames(names_, value), "|"));
  }

 private:
  const EnumDescriptor* names_;
};

class ErrnoPrinter : public TextFormat::FastFieldValuePrinter {
 public:
  void PrintInt32(int32_t value, TextFormat::BaseTextGenerator* out) const override {
    out->PrintString(absl::StrCat(value, "  # ", ErrnoName(value)));
  }
};

void Register(const FieldDescriptor* field,
              std::unique_ptr<TextFormat::FastFieldValuePrinter> field_printer,
              TextFormat::Printer* printer) {
  // The printer takes ownership only the first time that it sees a field.
  if (printer->RegisterFieldValuePrinter(field, field_printer.get())) {
    std::ignore = field_printer.release();
  }
}

void RegisterNames(const Descriptor* type, TextFormat::Printer* printer) {
  for (int i = 0; i < type->field_count(); ++i) {
    const FieldDescriptor* field = type->field(i);
    if (field->message_type() != nullptr) {
      RegisterNames(field->message_type(), printer);
    } else if (!SpecOf(field).names().empty() || SpecOf(field).hex() || IsPointer(field)) {
      Register(field, std::make_unique<NamedPrinter>(NamesOf(field)), printer);
    }
  }
}

class FirstError : public google::protobuf::io::ErrorCollector {
 public:
  void AddError(int line, int column, const std::string& message) override {
    if (text.empty()) text = absl::StrCat(line + 1, ":", column + 1, ": ", Printable(message));
  }
  std::string text;
};

absl::Status WriteRecords(const pb::Trace& trace, const std::string& path) {
  ASSIGN_OR_RETURN(const auto writer, TraceWriter::Create(path, trace.header()));
  for (const pb::File& file : trace.files()) RETURN_IF_ERROR(writer->Add(file));
  for (const pb::Blob& blob : trace.blobs()) {
    RETURN_IF_ERROR(writer->AddBlob(blob.id(), blob.data()));
  }
  for (const pb::Event& event : trace.events()) RETURN_IF_ERROR(writer->Add(event));
  return writer->Finish();
}

}  // namespace

std::string ToTextproto(const pb::Trace& part) {
  static const TextFormat::Printer* const printer = [] {
    auto* made = new TextFormat::Printer;
    made->SetUseShortRepeatedPrimitives(true);
    RegisterNames(api::Argument::descriptor(), made);
    Register(pb::Event::descriptor()->FindFieldByName("error"), std::make_unique<ErrnoPrinter>(),
             made);
    Register(pb::Ioctl::descriptor()->FindFieldByName("request"),
             std::make_unique<NamedPrinter>(nullptr), made);
    return made;
  }();
  std::string text;
  printer->PrintToString(part, &text);
  return text;
}

absl::StatusOr<pb::Trace> FromTextproto(const std::string& text, const std::string& name) {
  if (text.starts_with(kMagic)) {
    return absl::InvalidArgumentError(name + " is a trace already, not the text of one");
  }
  if (text.starts_with("\xff\xfe") || text.starts_with("\xfe\xff")) {
    return absl::InvalidArgumentError(name + " is UTF-16; save it as UTF-8");
  }
  if (text.starts_with('{')) {
    return absl::InvalidArgumentError(
        name + " is JSON; import reads what `dump --format=textproto` prints");
  }
  pb::Trace trace;
  FirstError error;
  TextFormat::ParseInfoTree places;
  TextFormat::Parser parser;
  parser.RecordErrorsTo(&error);
  parser.WriteLocationsTo(&places);
  const bool byte_order_mark = text.starts_with("\xef\xbb\xbf");
  if (!parser.ParseFromString(byte_order_mark ? text.substr(3) : text, &trace)) {
    return absl::InvalidArgumentError(absl::StrCat(name, ":", error.text));
  }
  if (!trace.has_header() && trace.events().empty()) {
    return absl::InvalidArgumentError(name + " holds neither a header nor an event");
  }
  if (trace.header().format_version() > kFormatVersion) {
    return absl::InvalidArgumentError(
        absl::StrCat(name, " has format version ", trace.header().format_version(),
                     ", newer than the version ", kFormatVersion, " that this v4l2-tape writes"));
  }
  const auto located = [&](const char* field, int index, const absl::Status& status) {
    if (status.ok()) return status;
    const int line =
        places.GetLocation(pb::Trace::descriptor()->FindFieldByName(field), index).line;
    return absl::InvalidArgumentError(absl::StrCat(name, ":", line + 1, ": ", status.message()));
  };
  std::map<uint64_t, uint64_t> sizes;
  for (int i = 0; i < trace.blobs_size(); ++i) {
    const pb::Blob& blob = trace.blobs(i);
    if (blob.id() == 0 || !sizes.emplace(blob.id(), blob.data().size()).second) {
      return located("blobs", i, absl::InvalidArgumentError("a blob needs an id of its own"));
    }
  }
  const BlobSizes blob_sizes = [&](uint64_t id) {
    return sizes.contains(id) ? std::optional(sizes[id]) : std::nullopt;
  };
  for (int i = 0; i < trace.files_size(); ++i) {
    RETURN_IF_ERROR(located("files", i, ValidateFile(trace.files(i))));
  }
  // Text with no format_version is taken to be in the current version.
  const bool versioned = trace.header().format_version() != 0;
  pb::Header header = trace.header();
  if (!versioned) header.set_format_version(kFormatVersion);
  Upgrader upgrader(header);
  if (versioned) trace.mutable_header()->set_format_version(kFormatVersion);
  for (int i = 0; i < trace.events_size(); ++i) {
    RETURN_IF_ERROR(located("events", i, ValidateEvent(trace.events(i))));
    upgrader.Upgrade(trace.mutable_events(i));
    RETURN_IF_ERROR(located("events", i, ValidateArguments(trace.events(i))));
    RETURN_IF_ERROR(located("events", i, ValidateFrames(trace.events(i), blob_sizes)));
  }
  return trace;
}

absl::Status WriteTrace(const pb::Trace& trace, const std::string& path) {
  return ReplaceFile(path,
                     [&](const std::string& new_file) { return WriteRecords(trace, new_file); });
}

}  // namespace v4l2tape
