// Protobuf reflection helpers for the API description in schema/api/: field options, access to any
// integer field as uint64_t, and the conditions that select union members.

#ifndef V4L2_TAPE_SCHEMA_ABI_REFLECT_H_
#define V4L2_TAPE_SCHEMA_ABI_REFLECT_H_

#include <cstdint>
#include <string>
#include <vector>

#include "google/protobuf/descriptor.h"
#include "google/protobuf/message.h"
#include "schema/api/options.pb.h"

namespace v4l2tape {

using google::protobuf::Descriptor;
using google::protobuf::EnumDescriptor;
using google::protobuf::FieldDescriptor;
using google::protobuf::Message;

const api::FieldSpec& SpecOf(const FieldDescriptor* field);

// What the kernel's headers call a member, and a struct. An anonymous struct's name is empty.
std::string CNameOf(const FieldDescriptor* field);
const std::string& CTypeOf(const Descriptor* type);

// The `behind` option of a field of `Type` that holds pointed-to data. It gives the size of one
// unit and the largest count.
template <typename Type>
const api::Behind& BehindOf(int field_number) {
  return SpecOf(Type::descriptor()->FindFieldByNumber(field_number)).behind();
}

bool IsSigned(const FieldDescriptor* field);
bool IsBytes(const FieldDescriptor* field);
bool IsPointer(const FieldDescriptor* field);
bool IsPointer(const api::FieldSpec& spec);

// The number of elements in a repeated field, or 1 for any other field.
int ElementCount(const Message& message, const FieldDescriptor* field);

// Signed values are sign-extended, and enums are unsigned. `index` applies to repeated fields.
uint64_t GetInteger(const Message& message, const FieldDescriptor* field, int index = 0);

// The integer at a path such as "w.width". The path must exist.
uint64_t GetInteger(const Message& message, const std::string& path);

// Sets the field, or appends to it if it is repeated.
void PutInteger(Message* message, const FieldDescriptor* field, uint64_t value);

const Message& GetStruct(const Message& message, const FieldDescriptor* field, int index = 0);
std::string GetBytes(const Message& message, const FieldDescriptor* field);

// The files under schema/api.
const std::vector<const google::protobuf::FileDescriptor*>& DescriptionFiles();

// The value of a constant such as "V4L2_MEMORY_MMAP". The name must exist.
uint32_t ConstantNamed(const std::string& name);

// The enum that names a field's values or bits, or null.
const EnumDescriptor* NamesOf(const FieldDescriptor* field);

// A struct, and the structs that contain it or point to it.
struct Scope {
  const Message& message;
  const Scope* outer = nullptr;
};

bool Holds(const api::Condition& condition, const Scope& scope);

// True if the field has `when` conditions and all of them hold.
bool IsSelected(const FieldDescriptor* field, const Scope& scope);

// False only for a union member that the union's selector rules out.
bool IsActive(const FieldDescriptor* field, const Scope& scope);

// IsActive for each field of one struct in turn. It finds the active member of the union only once,
// when the first member is asked for, so the fields that select it must have their values by then.
class ActiveFields {
 public:
  explicit ActiveFields(const Scope& scope) : scope_(scope) {}

  bool Has(const FieldDescriptor* field, const api::FieldSpec& spec);

 private:
  const Scope& scope_;
  int tested_ = 0;
  const FieldDescriptor* selected_ = nullptr;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_ABI_REFLECT_H_
