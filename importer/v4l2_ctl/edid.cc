#include "importer/paste/hex.h"
#include "importer/v4l2_ctl/sections.h"
#include "schema/abi/reflect.h"

namespace v4l2tape::listing {

bool ReadEdid(Lines& lines, Paste& paste) {
  static const Pattern row("(?:[0-9a-f]{2} ){15}[0-9a-f]{2}");
  const api::Behind& blocks = BehindOf<api::Edid>(api::Edid::kEdidFieldNumber);
  const int line = lines.Peek().number;
  if (!lines.Peek().text.starts_with("00 ff ff ff ff ff ff 00") || !Match(lines.Peek(), row))
    return false;
  std::string bytes;
  while (bytes.size() < blocks.unit() * blocks.limit() && Match(lines.Peek(), row)) {
    std::string digits = lines.Take().text;
    std::erase(digits, ' ');
    bytes += BytesOfHex(digits);
  }
  if (bytes.size() % blocks.unit() != 0) throw Mistake(line, "this EDID is cut off");
  api::Argument asked;
  const std::string pad = paste.Option("--get-edid", "pad");
  asked.mutable_edid()->set_pad(pad.empty() ? 0 : ParseInteger(line, pad));
  asked.mutable_edid()->set_blocks(bytes.size() / blocks.unit());
  asked.mutable_edid()->set_edid_address(1);
  api::Argument answer = asked;
  answer.mutable_edid()->set_edid(bytes);
  PastedNode node;
  node.Add(paste.named_node().starts_with("/dev/v4l-subdev") ? api::VIDIOC_SUBDEV_G_EDID
                                                             : api::VIDIOC_G_EDID,
           answer, asked);
  paste.Add(line, node);
  return true;
}

}  // namespace v4l2tape::listing
