#include "live/drive/hazards.h"

#include "absl/strings/str_cat.h"
#include "absl/strings/str_join.h"
#include "schema/print/names.h"

namespace v4l2tape {

std::string HazardOf(const pb::Ioctl& ioctl) {
  switch (ioctl.name()) {
    case api::VIDIOC_S_EDID:
    case api::VIDIOC_SUBDEV_S_EDID:
      return "edid";
    case api::VIDIOC_DBG_S_REGISTER:
    case api::VIDIOC_DBG_G_REGISTER:  // Reading a register can change it.
      return "registers";
    case api::UVCIOC_CTRL_MAP:
      return "uvc";
    case api::UVCIOC_CTRL_QUERY:  // USB marks a read with this bit.
      return (ioctl.before().uvc_xu_control_query().query() & 0x80) != 0 ? "" : "uvc";
    case api::VIDIOC_S_FBUF:
    case api::VIDIOC_OVERLAY:
      return "overlay";
    case api::UNKNOWN_IOCTL:
      return "unknown";
    default:
      return "";
  }
}

absl::StatusOr<std::set<std::string>> ParseHazards(const std::vector<std::string>& words) {
  const std::set<std::string> all = {"edid", "overlay", "registers", "unknown", "uvc"};
  std::set<std::string> allowed;
  for (const std::string& word : words) {
    if (word == "all") {
      allowed = all;
    } else if (all.contains(word)) {
      allowed.insert(word);
    } else {
      return absl::InvalidArgumentError(absl::StrCat("--allow takes ", absl::StrJoin(all, ", "),
                                                     " or all, not ", Printable(word)));
    }
  }
  return allowed;
}

}  // namespace v4l2tape
