// Splits protobuf text into its top-level fields, so that each can be parsed alone.

#ifndef V4L2_TAPE_SCHEMA_FILE_TEXT_RECORDS_H_
#define V4L2_TAPE_SCHEMA_FILE_TEXT_RECORDS_H_

#include <optional>
#include <string_view>

namespace v4l2tape {

class TextRecords {
 public:
  struct Record {
    std::string_view field;  // Its name, or whatever stands there.
    std::string_view text;   // From its name to its closing bracket, or to the end of the text.
    int line = 0;            // Where it starts, from 0.
    int column = 0;
  };

  // `text` must outlive this object and its records.
  explicit TextRecords(std::string_view text) : text_(text) {}

  std::optional<Record> Next();

 private:
  // Passes one character, or a whole comment or string. Returns the first character.
  char Advance();

  std::string_view text_;
  size_t at_ = 0;
  int line_ = 0;
  size_t line_start_ = 0;
};

}  // namespace v4l2tape

#endif  // V4L2_TAPE_SCHEMA_FILE_TEXT_RECORDS_H_
