#include <fcntl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/status.h"
#include "cli/subcommand.h"
#include "importer/listing.h"
#include "schema/file/textproto.h"
#include "schema/limits.h"

namespace v4l2tape::cli {
namespace {

// Appends to `text` until the file ends or `text` has `limit` bytes.
absl::Status ReadOn(int fd, const std::string& path, size_t limit, std::string* text) {
  char block[1 << 16];
  while (text->size() < limit) {
    const ssize_t count =
        TEMP_FAILURE_RETRY(read(fd, block, std::min(sizeof block, limit - text->size())));
    if (count < 0) return ErrnoError("cannot read ", path);
    if (count == 0) break;
    text->append(block, count);
  }
  return absl::OkStatus();
}

// Reads no more of a file than can be imported.
absl::StatusOr<std::string> ReadImportable(const std::string& name, const std::string& target) {
  constexpr size_t kStart = 1 << 16;
  const std::string path = name == "-" ? "/dev/stdin" : name;
  RETURN_IF_ERROR(RefuseToOverwrite(path, target));
  ASSIGN_OR_RETURN(const UniqueFd file, OpenFile(path, O_RDONLY));
  std::string text;
  RETURN_IF_ERROR(ReadOn(file.get(), path, kStart, &text));
  const bool is_textproto = LooksLikeTextproto(text);
  RETURN_IF_ERROR(is_textproto ? CheckStartOfTextproto(text, name)
                               : CheckStartOfListing(text, name));
  struct stat status {};
  fstat(file.get(), &status);
  const size_t limit = is_textproto ? kMaxTextSize : kLargestListing + 1;
  const auto size = static_cast<size_t>(status.st_size);
  if (size < kMaxTextSize || !is_textproto) {
    text.reserve(std::min(size, limit));
    RETURN_IF_ERROR(ReadOn(file.get(), path, limit, &text));
  }
  if (is_textproto && std::max(size, text.size()) >= kMaxTextSize)
    return absl::OutOfRangeError(name + " is larger than 2 GB");
  return text;
}

absl::Status ImportTexts(const Words& sources, const std::string& target) {
  std::vector<NamedText> texts;
  for (const std::string& source : sources) {
    ASSIGN_OR_RETURN(std::string text, ReadImportable(source, target));
    if (LooksLikeTextproto(text)) {
      if (sources.size() == 1) return ImportTextproto(text, source, target);
      return absl::InvalidArgumentError(source + " is the text of a whole trace; import it alone");
    }
    texts.push_back({source, std::move(text)});
  }
  Words warnings;
  ASSIGN_OR_RETURN(const pb::Trace trace, FromListings(texts, warnings));
  for (const std::string& warning : warnings) Say(warning);
  return WriteTrace(trace, target);
}

}  // namespace

Action Import(Options& options) {
  auto sources = std::make_shared<Words>();
  auto target = std::make_shared<std::string>();
  options.Required("-o,--output", "TRACE", target.get(), "The trace to write");
  options.Several("FILE", sources.get(),
                  "The output of v4l2-ctl, media-ctl -p or ffmpeg -list_formats, or one "
                  "textproto; - is standard input");
  options.Example("import -o cam.tape pasted-listing.txt");
  return [=](const Words&) { return Complain(ImportTexts(*sources, *target), kTrouble); };
}

}  // namespace v4l2tape::cli
