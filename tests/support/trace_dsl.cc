#include "tests/support/trace_dsl.h"

#include <iomanip>
#include <map>
#include <regex>
#include <sstream>

#include "absl/strings/escaping.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "base/clock.h"
#include "schema/abi/ioctls.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

uint64_t ValueOf(const FieldDescriptor* field, const std::string& text) {
  uint64_t value = 0;
  for (const absl::string_view view : absl::StrSplit(text, '|')) {
    const std::string word(view);
    static const std::regex number("-?[0-9]+|0x[0-9a-f]+");
    if (std::regex_match(word, number)) {
      value |= std::stoll(word, nullptr, word.starts_with("0x") ? 16 : 10);
      continue;
    }
    const EnumDescriptor* names = NamesOf(field);
    const google::protobuf::EnumValueDescriptor* shortest = nullptr;
    for (int i = 0; names != nullptr && i < names->value_count(); ++i) {
      const std::string& name = names->value(i)->name();
      if (name.ends_with("_" + word) &&
          (shortest == nullptr || name.size() < shortest->name().size()))
        shortest = names->value(i);
    }
    if (shortest == nullptr) throw std::invalid_argument("no constant " + word);
    value |= static_cast<uint32_t>(shortest->number());
  }
  return value;
}

void Assign(Message* message, const std::string& path, const std::string& text) {
  const size_t end = path.find_first_of(".[");
  const FieldDescriptor* field = message->GetDescriptor()->FindFieldByName(path.substr(0, end));
  if (field == nullptr) throw std::invalid_argument("no field " + path);
  const auto& reflection = *message->GetReflection();
  if (field->message_type() != nullptr) {
    const int index = field->is_repeated() ? std::stoi(path.substr(end + 1)) : 0;
    while (ElementCount(*message, field) <= index) reflection.AddMessage(message, field);
    Assign(field->is_repeated() ? reflection.MutableRepeatedMessage(message, field, index)
                                : reflection.MutableMessage(message, field),
           path.substr(path.find('.') + 1), text);
  } else if (IsBytes(field)) {
    std::string bytes;
    absl::CUnescape(absl::StrReplaceAll(text, {{"~", " "}}), &bytes);
    reflection.SetString(message, field, bytes);
  } else {
    PutInteger(message, field, ValueOf(field, text));
  }
}

class DslParser {
 public:
  void Line(const std::string& line) {
    std::istringstream words(line);
    std::string word;
    if (!(words >> word)) return;
    if (word[0] == 'x') {
      const std::string rest = line.substr(line.find(word) + word.size());
      for (int i = 0; i < std::stoi(word.substr(1)); ++i) {
        const std::string calls = absl::StrReplaceAll(rest, {{"%i", std::to_string(i)}});
        for (const absl::string_view call : absl::StrSplit(calls, '&')) Line(std::string(call));
      }
    } else if (word == "kernel") {
      words >> *trace.mutable_header()->mutable_uname()->mutable_release();
    } else if (word == "frame") {
      words >> word;
      AddFrame(word);
    } else if (word == "node") {
      pb::File& file = *trace.add_files();
      uint32_t major = 0;
      uint32_t minor = 0;
      words >> *file.mutable_path() >> major >> minor;
      file.set_kind(pb::File::NODE);
      file.set_device_major(major);
      file.set_device_minor(minor);
    } else {
      Call(word, words);
    }
  }

  pb::Trace trace;

 private:
  void AddFrame(const std::string& text) {
    std::string bytes;
    if (trace.events().empty() || !absl::CUnescape(text, &bytes))
      throw std::invalid_argument("bad frame");
    const auto [known, is_new] = blobs_.try_emplace(bytes, blobs_.size() + 1);
    if (is_new) {
      pb::Blob& blob = *trace.add_blobs();
      blob.set_id(known->second);
      blob.set_data(bytes);
    }
    pb::Frame& frame = *trace.mutable_events()->rbegin()->add_frames();
    frame.set_size(bytes.size());
    frame.set_blob(known->second);
  }

  static void Fail(const std::string& word, pb::Event* event) {
    event->set_result(-1);
    for (int error = 1; error < 200; ++error) {
      if (ErrnoName(error) == word.substr(1)) event->set_error(error);
    }
  }

  void Call(std::string word, std::istream& words) {
    pb::Event& event = *trace.add_events();
    event.set_time_ns(kSecond + 10 * kMillisecond * trace.events_size());
    event.set_handle(devices_.size());
    event.set_pid(1);
    event.set_tid(1);
    for (; word[0] == '#' || word.find('=') != std::string::npos; words >> word) {
      const int number = std::stoi(word.substr(word.find_first_of("#=") + 1));
      if (word[0] == '#') event.set_handle(number);
      if (word[0] == 't') event.set_tid(number);
      if (word[0] != 'b') continue;
      event.set_duration_ns(-number * kMillisecond);
      event.set_time_ns(event.time_ns() - event.duration_ns());
    }
    if (word == "open") {
      words >> devices_.emplace_back();
      event.mutable_open()->set_path(devices_.back());
      event.set_handle(devices_.size());
      if (std::string error; words >> error) Fail(error, &event);
    }
    if (uint32_t events = 0, ready = 0;
        (word == "poll" || word == "select") && words >> events >> ready) {
      event.mutable_wait()->set_function(word == "poll" ? pb::Wait::POLL : pb::Wait::SELECT);
      event.mutable_wait()->set_timeout_ns(kSecond);
      pb::Wait::Entry& entry = *event.mutable_wait()->add_entries();
      entry.set_handle(event.handle());
      entry.set_device(devices_.at(event.handle() - 1));
      entry.set_events(events);
      entry.set_ready(ready);
      event.clear_handle();
      return event.set_result(ready != 0 ? 1 : 0);
    }
    event.set_device(devices_.at(event.handle() - 1));
    if (word == "close") event.mutable_close();
    if (uint64_t offset = 0, length = 0; word == "mmap" && words >> offset >> length) {
      event.mutable_mmap()->set_offset(offset);
      event.mutable_mmap()->set_length(length);
    }
    if (event.kind_case() == pb::Event::KIND_NOT_SET) Ioctl(word, words, &event);
  }

  static void Ioctl(const std::string& name, std::istream& words, pb::Event* event) {
    api::Ioctl ioctl = api::UNKNOWN_IOCTL;
    if (!api::Ioctl_Parse("VIDIOC_" + name, &ioctl) &&
        !api::Ioctl_Parse("MEDIA_IOC_" + name, &ioctl) && !api::Ioctl_Parse(name, &ioctl)) {
      throw std::invalid_argument("no ioctl " + name);
    }
    pb::Ioctl& call = *event->mutable_ioctl();
    call.set_name(ioctl);
    const FieldDescriptor* field = ArgumentField(ioctl);
    api::Argument argument;
    Message* target = field == nullptr
                          ? nullptr
                          : api::Argument::GetReflection()->MutableMessage(&argument, field);
    *call.mutable_before() = argument;
    bool answering = false;
    for (std::string word; words >> word;) {
      if (word == "->") {
        answering = true;
      } else if (word[0] == '!') {
        Fail(word, event);
      } else {
        Assign(target, word.substr(0, word.find('=')), word.substr(word.find('=') + 1));
        if (!answering) *call.mutable_before() = argument;
      }
    }
    const Request request = RequestFor(ioctl, kLp64);
    call.set_request(request.number);
    if (!request.kernel_reads()) call.clear_before();
    if (request.kernel_writes() && (answering || event->error() == 0))
      *call.mutable_after() = argument;
  }

  std::vector<std::string> devices_;
  std::map<std::string, uint64_t> blobs_;
};

}  // namespace

pb::Trace ParseTraceDsl(const std::string& text) {
  DslParser parser;
  for (const absl::string_view line : absl::StrSplit(text, '\n')) {
    try {
      parser.Line(std::string(line));
    } catch (const std::logic_error& error) {
      throw std::invalid_argument(std::string(error.what()) + " in: " + std::string(line));
    }
  }
  return std::move(parser.trace);
}

}  // namespace v4l2tape
