// Prints every size, offset, constant and request number in the API description for one ABI, so
// that tests/test_headers.py can check them against the kernel's headers with a compiler. Each line
// has a kind, a C expression and its expected value, separated by tabs.
//
//   print_claims POINTER_SIZE INT64_ALIGNMENT TIME_SIZE

#include <algorithm>
#include <iostream>

#include "absl/strings/str_cat.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape {
namespace {

void Claim(const char* kind, const std::string& expression, uint64_t value) {
  std::cout << kind << "\t" << expression << "\t" << value << "\n";
}

void ClaimMembers(const std::string& c_type, const std::string& prefix, const Layout& layout,
                  uint32_t base) {
  for (const Member& member : layout.members) {
    const api::FieldSpec& spec = SpecOf(member.field);
    const std::string name = CNameOf(member.field);
    const std::string path = prefix + name;
    if (member.nested != nullptr && CTypeOf(member.field->message_type()).empty()) {
      const char* step = spec.array() != 0 ? "[0]." : ".";
      ClaimMembers(c_type, name == "-" ? prefix : path + step, *member.nested,
                   base + member.offset);
    }
    if (name == "-") continue;
    const char* kind = spec.role() == api::RESERVED ? "reserved" : "member";
    Claim(kind, absl::StrCat("offsetof(", c_type, ", ", path, ")"), base + member.offset);
    // With a 64-bit time_t, a 32-bit libc pads tv_nsec instead of widening it.
    if (member.field->name() == "tv_nsec") continue;
    Claim(kind, absl::StrCat("sizeof(((", c_type, "*)0)->", path, ")"), member.size());
  }
}

void ClaimFile(const google::protobuf::FileDescriptor& file, Abi abi) {
  for (int i = 0; i < file.message_type_count(); ++i) {
    const std::string& c_type = CTypeOf(file.message_type(i));
    if (c_type.empty()) continue;
    const Layout& layout = LayoutOf(file.message_type(i), abi);
    Claim("size", absl::StrCat("sizeof(", c_type, ")"), layout.size);
    ClaimMembers(c_type, "", layout, 0);
  }
  if (&file == api::FieldSpec::descriptor()->file()) return;
  for (int i = 0; i < file.enum_type_count(); ++i) {
    if (file.enum_type(i) == api::Ioctl_descriptor()) continue;
    for (int j = 0; j < file.enum_type(i)->value_count(); ++j) {
      const auto& value = *file.enum_type(i)->value(j);
      if (value.options().GetExtension(api::constant).invented()) continue;
      Claim("constant", value.name(), static_cast<uint32_t>(value.number()));
    }
  }
}

}  // namespace
}  // namespace v4l2tape

int main(int argc, char** argv) {
  using namespace v4l2tape;
  if (argc != 4) return 2;
  const auto size = [&](int i) { return static_cast<uint8_t>(argv[i][0] - '0'); };
  const Abi abi{size(1), size(2), size(3)};
  if (std::count(kAllAbis.begin(), kAllAbis.end(), abi) == 0) return 2;
  for (const api::Ioctl name : AllIoctls()) {
    Claim("ioctl", api::Ioctl_Name(name), RequestFor(name, abi).number);
  }
  for (const auto* file : DescriptionFiles()) ClaimFile(*file, abi);
}
