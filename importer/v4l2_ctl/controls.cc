// Parses the output of `v4l2-ctl --list-ctrls` and `--list-ctrls-menus`.

#include "absl/strings/ascii.h"
#include "absl/strings/str_cat.h"
#include "absl/strings/str_split.h"
#include "importer/v4l2_ctl/sections.h"
#include "schema/api/control_ids.pb.h"
#include "schema/limits.h"
#include "schema/print/names.h"

namespace v4l2tape::listing {
namespace {

struct Kind {
  api::CtrlType type;
  uint32_t element_size;
};

const Kind* KindNamed(const std::string& name) {
  static const auto* const kinds =
      new std::map<std::string, Kind>{{"int", {api::V4L2_CTRL_TYPE_INTEGER, 4}},
                                      {"bool", {api::V4L2_CTRL_TYPE_BOOLEAN, 4}},
                                      {"menu", {api::V4L2_CTRL_TYPE_MENU, 4}},
                                      {"intmenu", {api::V4L2_CTRL_TYPE_INTEGER_MENU, 4}},
                                      {"button", {api::V4L2_CTRL_TYPE_BUTTON, 4}},
                                      {"int64", {api::V4L2_CTRL_TYPE_INTEGER64, 8}},
                                      {"str", {api::V4L2_CTRL_TYPE_STRING, 1}},
                                      {"bitmask", {api::V4L2_CTRL_TYPE_BITMASK, 4}},
                                      {"u8", {api::V4L2_CTRL_TYPE_U8, 1}},
                                      {"u16", {api::V4L2_CTRL_TYPE_U16, 2}},
                                      {"u32", {api::V4L2_CTRL_TYPE_U32, 4}},
                                      {"area", {api::V4L2_CTRL_TYPE_AREA, 8}}};
  const auto found = kinds->find(name);
  return found == kinds->end() ? nullptr : &found->second;
}

uint32_t FlagsNamed(int line, const std::string& text) {
  uint32_t flags = 0;
  for (const absl::string_view view :
       absl::StrSplit(text, absl::ByAnyChar(", "), absl::SkipEmpty())) {
    std::string name = absl::AsciiStrToUpper(view);
    std::replace(name.begin(), name.end(), '-', '_');
    if (name == "HAS_MIN_MAX") name = "HAS_WHICH_MIN_MAX";
    api::CtrlFlags flag{};
    if (view[0] != '0' && !api::CtrlFlags_Parse("V4L2_CTRL_FLAG_" + name, &flag))
      throw Mistake(line, "\"" + Printable(std::string(view)) + "\" is no control flag");
    flags |= view[0] == '0' ? ParseInteger(line, std::string(view)) : flag;
  }
  return flags;
}

// Finds a control's id from its printed name, because old versions of v4l2-ctl print no id.
// `others` has the names that differ from their V4L2_CID_* constant.
std::optional<uint32_t> IdNamed(const std::string& name) {
  const std::map<std::string, std::string> others = {
      {"white_balance_temperature_auto", "auto_white_balance"},
      {"white_balance_automatic", "auto_white_balance"},
      {"gain_automatic", "autogain"},
      {"horizontal_flip", "hflip"},
      {"vertical_flip", "vflip"},
      {"auto_exposure", "exposure_auto"},
      {"exposure_time_absolute", "exposure_absolute"},
      {"color_effects", "colorfx"},
      {"volume", "audio_volume"},
      {"mute", "audio_mute"}};
  api::ControlId id{};
  if (!api::ControlId_Parse(
          "V4L2_CID_" + absl::AsciiStrToUpper(others.contains(name) ? others.at(name) : name), &id))
    return std::nullopt;
  return id;
}

// Turns "white_balance" into "White Balance". This only approximates the driver's name for the
// control, which v4l2-ctl does not print.
std::string Title(std::string name) {
  std::replace(name.begin(), name.end(), '_', ' ');
  for (size_t i = 0; i < name.size(); ++i) {
    if (i == 0 || name[i - 1] == ' ') name[i] = absl::ascii_toupper(name[i]);
  }
  return name.substr(0, 31);
}

}  // namespace

bool ControlReader::Read(const Line& line) {
  static const std::regex heading(R"(((?:[A-Z][\w-]* ){1,3}Controls))");
  static const std::regex control(
      R"(([a-z0-9_]+)(?:\s+(0x[0-9a-f]{8}))?\s+\(([\w-]+)\)\s*:\s*(.*))");
  static const std::regex broken(R"([a-z0-9_]+\s+0x[0-9a-f]{0,8}(\s+\(\w*\)?)?)");
  static const std::regex unreadable(R"(error \d+ getting (?:ext_)?ctrl .*)");
  static const std::regex item(R"((\d+):\s+(.*))");
  if (const Match m(line, item); m && in_menu_) {
    Control& menu = entries_[last_id_].control;
    api::Querymenu& entry = menu.menu[m.Number(1)].emplace();
    const int64_t number = menu.query.type() == api::V4L2_CTRL_TYPE_MENU
                               ? 0
                               : ParseInteger(line.number, m[2].substr(0, m[2].find(' ')));
    entry.set_name(menu.query.type() == api::V4L2_CTRL_TYPE_MENU
                       ? m[2].substr(0, 31)
                       : std::string(reinterpret_cast<const char*>(&number), sizeof number));
    return true;
  }
  in_menu_ = false;
  if (const Match m(line, heading); m) {
    heading_ = m[1].substr(0, 31);
    return true;
  }
  if (Match(line, broken))
    throw Mistake(line.number, "this control is cut off: " + Printable(line.text));
  const Match m(line, control);
  const Kind* kind = m ? KindNamed(m[3]) : nullptr;
  if (kind == nullptr) {
    const bool undescribed = (m && !m[2].empty()) || Match(line, unreadable);
    gap_ |= undescribed;
    if (undescribed) left_out_.push_back(line);
    return undescribed;
  }
  const uint32_t id =
      !m[2].empty() ? m.Number(2)
                    : IdNamed(m[1]).value_or(api::V4L2_CTRL_CLASS_USER + 0x1000 + entries_.size());
  Entry entry{.after_gap = std::exchange(gap_, false)};
  api::QueryExtCtrl& query = entry.control.query;
  query.set_id(id);
  query.set_name(Title(m[1]));
  query.set_type(kind->type);
  query.set_elem_size(kind->element_size);
  ReadProperties(line, m[4], entry);
  if (entries_.contains(id) &&
      entries_[id].control.query.SerializeAsString() != query.SerializeAsString()) {
    throw Mistake(line.number,
                  "this control is listed twice, in different ways; keep one, or put the `v4l2-ctl "
                  "-d DEVICE` line before each list");
  }
  in_menu_ = entries_.try_emplace(last_id_ = id, entry).first->second.control.is_menu();
  if (heading_.empty()) return true;
  const uint32_t class_id = (id & kControlClassMask) | 1;
  entries_[class_id].after_gap = entry.after_gap;
  api::QueryExtCtrl& group = entries_[class_id].control.query;
  group.set_id(class_id);
  group.set_name(std::exchange(heading_, ""));
  group.set_type(api::V4L2_CTRL_TYPE_CTRL_CLASS);
  group.set_flags(api::V4L2_CTRL_FLAG_READ_ONLY | api::V4L2_CTRL_FLAG_WRITE_ONLY);
  group.set_elem_size(4);
  group.set_elems(1);
  return true;
}

void ControlReader::ReadProperties(const Line& line, const std::string& text, Entry& entry) {
  api::QueryExtCtrl& query = entry.control.query;
  const api::CtrlType type = query.type();
  const auto find = [&](const std::string& pattern) -> std::optional<std::string> {
    std::smatch match;
    return std::regex_search(text, match, std::regex("(?:^|\\s)" + pattern))
               ? std::optional(match[1].str())
               : std::nullopt;
  };
  const auto number = [&](const std::string& key, std::optional<int64_t> otherwise) {
    const std::optional<std::string> value = find(key + "=(\\S*)");
    if (!value && !otherwise)
      throw Mistake(line.number, "this control is cut off: it has no " + key);
    return value ? ParseInteger(line.number, *value) : otherwise.value_or(0);
  };
  const bool boolean = type == api::V4L2_CTRL_TYPE_BOOLEAN;
  const bool bare = type == api::V4L2_CTRL_TYPE_BUTTON || type == api::V4L2_CTRL_TYPE_AREA ||
                    (type == api::V4L2_CTRL_TYPE_INTEGER64 && !find("(min)="));
  const auto unless = [](bool absent, int64_t value) {
    return absent ? std::optional(value) : std::nullopt;
  };
  const bool wide = bare && type == api::V4L2_CTRL_TYPE_INTEGER64;
  query.set_minimum(number(
      "min", unless(bare || boolean || type == api::V4L2_CTRL_TYPE_BITMASK, wide ? INT64_MIN : 0)));
  query.set_maximum(number("max", unless(bare || boolean, wide ? INT64_MAX : boolean ? 1 : 0)));
  query.set_step(number("step", boolean || wide || entry.control.is_menu() ? 1 : 0));
  query.set_default_value(number("default", unless(bare || type == api::V4L2_CTRL_TYPE_STRING, 0)));
  query.set_flags(FlagsNamed(line.number, find("flags=(.*)").value_or("")));
  query.set_elems(1);
  for (const absl::string_view size :
       absl::StrSplit(find(R"((?:dims=)?((?:\[\d+\])+))").value_or(""), absl::ByAnyChar("[]"),
                      absl::SkipEmpty())) {
    if (query.dims_size() == 4) throw Mistake(line.number, "a control has at most four dimensions");
    query.add_dims(ParseInteger(line.number, std::string(size)));
    query.set_elems(query.elems() * *query.dims().rbegin());
  }
  query.set_nr_of_dims(query.dims_size());
  if (type == api::V4L2_CTRL_TYPE_STRING) query.set_elem_size(query.maximum() + 1);
  if (type == api::V4L2_CTRL_TYPE_STRING || entry.control.is_compound())
    query.set_flags(query.flags() | api::V4L2_CTRL_FLAG_HAS_PAYLOAD);
  if (entry.control.Has(api::V4L2_CTRL_FLAG_WRITE_ONLY)) return;
  api::ExtControl value;
  value.set_id(query.id());
  if (const auto quoted = find("value='(.*)'");
      quoted && type == api::V4L2_CTRL_TYPE_STRING && query.elem_size() < 1 << 16) {
    value.set_size(query.elem_size());
    value.set_ptr(1);
    value.set_payload((*quoted + '\0').substr(0, query.elem_size()));
    entry.value = value;
  } else if (entry.control.is_scalar()) {
    const int64_t current = number("value", std::nullopt);
    value.set_value(static_cast<int32_t>(current));
    value.set_value_high(type == api::V4L2_CTRL_TYPE_INTEGER64 ? static_cast<int32_t>(current >> 32)
                                                               : 0);
    entry.value = value;
  }
}

void ControlReader::Write(Calls& calls) const {
  api::Argument next;
  next.mutable_query_ext_ctrl()->set_id(kNextControl | kNextCompound);
  for (const auto& [id, entry] : entries_) {
    const api::QueryExtCtrl& query = entry.control.query;
    api::Argument answer;
    *answer.mutable_query_ext_ctrl() = query;
    if (entry.after_gap) next.mutable_query_ext_ctrl()->set_id(id);
    calls.Add(api::VIDIOC_QUERY_EXT_CTRL, answer, next);
    next.mutable_query_ext_ctrl()->set_id(id | kNextControl | kNextCompound);
    for (int64_t index = std::max<int64_t>(query.minimum(), 0);
         !entry.control.menu.empty() &&
         index <= std::min<int64_t>(query.maximum(), kMaxListEntries - 1);
         ++index) {
      api::Argument asked;
      asked.mutable_querymenu()->set_id(id);
      asked.mutable_querymenu()->set_index(index);
      const auto item = entry.control.menu.find(index);
      if (item == entry.control.menu.end()) {
        calls.Refuse(api::VIDIOC_QUERYMENU, asked);
        continue;
      }
      answer = asked;
      answer.mutable_querymenu()->set_name(item->second.value_or(api::Querymenu()).name());
      calls.Add(api::VIDIOC_QUERYMENU, answer, asked);
    }
    if (!entry.value) continue;
    answer.mutable_ext_controls()->set_count(1);
    answer.mutable_ext_controls()->set_controls_address(1);
    *answer.mutable_ext_controls()->add_controls() = *entry.value;
    calls.Add(api::VIDIOC_G_EXT_CTRLS, answer);
  }
  if (!entries_.empty() && !gap_) calls.Refuse(api::VIDIOC_QUERY_EXT_CTRL, next);
}

}  // namespace v4l2tape::listing
