// Collects the text of a C program, and spells values as C does.

#ifndef V4L2_TAPE_FUZZ_C_SOURCE_H_
#define V4L2_TAPE_FUZZ_C_SOURCE_H_

#include <map>
#include <set>
#include <string>

#include "absl/strings/str_format.h"
#include "schema/abi/ioctls.h"

namespace v4l2tape::fuzz {

std::string CString(const std::string& bytes);
// A comment of one line.
std::string CComment(std::string text);

class CSource {
 public:
  // Adds a line to main.
  template <typename... Arguments>
  void Line(const absl::FormatSpec<Arguments...>& format, const Arguments&... arguments) {
    body_ += "  " + absl::StrFormat(format, arguments...) + "\n";
  }
  void BlankLine() { body_ += "\n"; }

  // Variables are global, so that a second thread sees them. Declaring one again does nothing.
  void Declare(const std::string& type, const std::string& name);
  bool IsDeclared(const std::string& name) const { return declared_.contains(name); }
  // Declares a variable whose name is `stem` and a number.
  std::string NewVariable(const std::string& type, const std::string& stem);
  // Declares a pointer to zeroed memory.
  std::string NewMemory(const std::string& element_type, const std::string& stem, uint64_t size);
  // Defines a function for pthread_create.
  std::string NewThread(const std::string& statement);

  // Returns the name of one of the program's helper functions, which is then defined.
  std::string Helper(const std::string& name);

  // Copies `bytes`, without their trailing zeros, to an address.
  void Copy(const std::string& address, const std::string& bytes);

  // The value of a field, by the kernel's names where it has any.
  std::string Value(const FieldDescriptor* field, uint64_t value);

  std::string Text() const;

 private:
  std::string Constant(const google::protobuf::EnumValueDescriptor* constant);

  std::set<std::string> declared_;
  std::set<std::string> helpers_;
  std::map<std::string, uint32_t> constants_;
  std::map<std::string, int> counts_;
  std::string variables_;
  std::string threads_;
  std::string body_;
};

}  // namespace v4l2tape::fuzz

#endif  // V4L2_TAPE_FUZZ_C_SOURCE_H_
