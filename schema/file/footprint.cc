#include "schema/file/footprint.h"

#include "google/protobuf/io/coded_stream.h"
#include "google/protobuf/wire_format_lite.h"

namespace v4l2tape {

uint64_t FootprintOf(std::string_view encoded, const google::protobuf::Descriptor* type) {
  using google::protobuf::internal::WireFormatLite;
  constexpr uint64_t kPerValue = 16;
  constexpr uint64_t kPerString = 64;
  google::protobuf::io::CodedInputStream in(reinterpret_cast<const uint8_t*>(encoded.data()),
                                            static_cast<int>(encoded.size()));
  uint64_t total = kPerString + kPerValue * 2 * type->field_count();
  while (const uint32_t tag = in.ReadTag()) {
    const int start = in.CurrentPosition();
    uint32_t size = 0;
    if (WireFormatLite::GetTagWireType(tag) != WireFormatLite::WIRETYPE_LENGTH_DELIMITED) {
      if (!WireFormatLite::SkipField(&in, tag))
        return total + kPerString * (encoded.size() - start);
      const bool group =
          WireFormatLite::GetTagWireType(tag) == WireFormatLite::WIRETYPE_START_GROUP;
      total += group ? kPerString * (in.CurrentPosition() - start) : kPerValue;
      continue;
    }
    if (!in.ReadVarint32(&size)) break;
    const std::string_view bytes = encoded.substr(in.CurrentPosition(), size);
    in.Skip(static_cast<int>(bytes.size()));
    const auto* field = type->FindFieldByNumber(WireFormatLite::GetTagFieldNumber(tag));
    if (field != nullptr && field->message_type() != nullptr) {
      // The recursion is bounded, because no message type in a trace contains itself.
      total += FootprintOf(bytes, field->message_type());
    } else {
      total +=
          kPerString + bytes.size() * (field != nullptr && field->is_packable() ? kPerValue : 1);
    }
  }
  return total;
}

}  // namespace v4l2tape
