#include "profile/devices/udev_entries.h"

#include <algorithm>

#include "absl/strings/ascii.h"
#include "absl/strings/str_format.h"
#include "absl/strings/str_join.h"
#include "absl/strings/str_replace.h"
#include "absl/strings/str_split.h"
#include "base/file.h"
#include "profile/devices/sysfs_layout.h"
#include "schema/print/names.h"

namespace v4l2tape {
namespace {

using UdevProperties = std::map<std::string, std::string>;

bool IsKeptByUdev(char c) {
  return absl::ascii_isalnum(c) || std::string_view("#+-.:=@_").find(c) != std::string_view::npos ||
         !absl::ascii_isascii(c);
}

// A USB string as it appears in the name of a link.
std::string UdevName(const std::string& text) {
  constexpr size_t kLongestName = 63;
  std::string name =
      absl::StrJoin(absl::StrSplit(text, absl::ByAnyChar(" \t\n"), absl::SkipEmpty()), "_");
  std::replace_if(
      name.begin(), name.end(), [](char c) { return !IsKeptByUdev(c); }, '_');
  return name.substr(0, kLongestName);
}

std::string UdevEncoded(const std::string& text) {
  std::string encoded;
  for (const char c : text)
    encoded += IsKeptByUdev(c) ? std::string(1, c) : absl::StrFormat("\\x%02x", c);
  return encoded;
}

// The class, subclass and protocol of each kind of interface in a `descriptors` file.
std::string InterfaceKinds(std::string_view descriptors) {
  constexpr char kInterfaceDescriptor = 4;
  std::string kinds = ":";
  for (size_t size = 0; descriptors.size() >= 9; descriptors.remove_prefix(size)) {
    const auto byte = [&](size_t at) { return static_cast<uint8_t>(descriptors[at]); };
    size = byte(0);
    if (size < 3 || size > descriptors.size() || kinds.size() > 256) break;
    const std::string kind = absl::StrFormat("%02x%02x%02x:", byte(5), byte(6), byte(7));
    if (byte(1) == kInterfaceDescriptor && kinds.find(":" + kind) == std::string::npos)
      kinds += kind;
  }
  return kinds;
}

std::string UdevCapabilities(uint32_t caps) {
  const std::pair<uint32_t, const char*> names[] = {
      {api::V4L2_CAP_VIDEO_CAPTURE | api::V4L2_CAP_VIDEO_CAPTURE_MPLANE, "capture:"},
      {api::V4L2_CAP_VIDEO_OUTPUT | api::V4L2_CAP_VIDEO_OUTPUT_MPLANE, "video_output:"},
      {api::V4L2_CAP_VIDEO_OVERLAY, "video_overlay:"},
      {api::V4L2_CAP_AUDIO, "audio:"},
      {api::V4L2_CAP_TUNER, "tuner:"},
      {api::V4L2_CAP_RADIO, "radio:"}};
  std::string text = ":";
  for (const auto& [flags, name] : names) text += (caps & flags) != 0 ? name : "";
  return text;
}

class UdevRules {
 public:
  UdevRules(const FileSet& shared, const Peripheral& peripheral, bool renews)
      : shared_(shared), files_(peripheral.files), renews_(renews) {
    for (const pb::File& file : peripheral.files) {
      if (renews && file.path().starts_with("/dev/v4l/by-")) files_.Remove(file.path());
    }
    for (const auto& [path, node] : peripheral.nodes) AddNode(node);
  }

  std::vector<pb::File> Files() const { return files_.All(); }

 private:
  std::string LinkName(const std::string& link) const {
    return BaseName((files_.Has(link) ? files_ : shared_).Destination(link));
  }

  // ID_PATH names the nearest device of each bus on the way to a device, outermost first.
  UdevProperties PathProperties(std::string folder) const {
    std::string path;
    std::string last_bus;
    for (; !folder.empty(); folder = ParentOf(folder)) {
      const std::string bus = LinkName(folder + "/subsystem");
      const std::string name = BaseName(folder);
      if (bus == last_bus || (bus != "usb" && bus != "pci" && bus != "platform" && bus != "acpi"))
        continue;
      last_bus = bus;
      path = absl::StrCat(bus, "-", bus == "usb" ? "0:" + name.substr(name.find('-') + 1) : name,
                          path.empty() ? "" : "-", path);
    }
    constexpr size_t kLongestPath = 200;
    if (path.empty() || last_bus == "usb" || path.size() > kLongestPath) return {};
    std::string tag = path;
    std::replace_if(
        tag.begin(), tag.end(), [](char c) { return !absl::ascii_isalnum(c) && c != '-'; }, '_');
    return {{"ID_PATH", path}, {"ID_PATH_TAG", tag}};
  }

  // `interface` is empty for the USB device itself.
  UdevProperties UsbProperties(const std::string& device, const std::string& interface) const {
    const auto text = [&](const char* name, const char* otherwise) {
      return files_.Text(device + "/" + (files_.Has(device + "/" + name) ? name : otherwise));
    };
    const std::string vendor = text("manufacturer", "idVendor");
    const std::string model = text("product", "idProduct");
    const std::string serial = UdevName(files_.Text(device + "/serial"));
    UdevProperties values = {{"VENDOR", UdevName(vendor)},
                             {"VENDOR_ENC", UdevEncoded(vendor)},
                             {"VENDOR_ID", files_.Text(device + "/idVendor")},
                             {"MODEL", UdevName(model)},
                             {"MODEL_ENC", UdevEncoded(model)},
                             {"MODEL_ID", files_.Text(device + "/idProduct")},
                             {"REVISION", files_.Text(device + "/bcdDevice")},
                             {"SERIAL", UdevName(vendor) + "_" + UdevName(model) +
                                            (serial.empty() ? "" : "_" + serial)}};
    if (!serial.empty()) values["SERIAL_SHORT"] = serial;
    if (!interface.empty()) values["TYPE"] = "video";
    UdevProperties properties = {{"ID_BUS", "usb"}};
    for (const auto& [key, value] : values)
      properties["ID_" + key] = properties["ID_USB_" + key] = value;
    if (const pb::File* descriptors = files_.Find(device + "/descriptors"))
      properties["ID_USB_INTERFACES"] = InterfaceKinds(descriptors->content());
    if (!interface.empty()) {
      properties["ID_USB_INTERFACE_NUM"] = files_.Text(interface + "/bInterfaceNumber");
      properties["ID_USB_DRIVER"] = LinkName(interface + "/driver");
    }
    return properties;
  }

  void AddNode(const NodeDescription& node) {
    const std::string folder = FolderOfNode(files_, node);
    const std::string entry = UdevEntryPath(node.number);
    if (folder.empty() || (files_.Has(entry) && !renews_)) return;
    const std::string stem = StemOfNode(files_, node);
    UdevProperties properties = PathProperties(folder);
    if (properties.contains("ID_PATH_TAG"))
      properties["ID_FOR_SEAT"] = LinkName(folder + "/subsystem") + "-" + properties["ID_PATH_TAG"];
    if (node.capability && !files_.Has(entry)) {
      properties["ID_V4L_VERSION"] = "2";
      properties["ID_V4L_PRODUCT"] = UpToTerminator(node.capability->card());
      properties["ID_V4L_CAPABILITIES"] = UdevCapabilities(node.caps());
    }
    if (const std::string usb = UsbDeviceOf(folder); files_.Has(usb)) {
      if (stem != "media") properties.merge(UsbProperties(usb, ParentDeviceOf(folder)));
      AddUsbDevice(usb);
    }
    std::vector<std::string> links;
    const std::string ending =
        "-video-index" + UdevName(files_.Text(folder + "/index")).substr(0, 8);
    if (stem == "video" && properties.contains("ID_SERIAL"))
      links.push_back("v4l/by-id/usb-" + properties["ID_SERIAL"] + ending);
    if ((stem == "video" || stem == "vbi") && properties.contains("ID_PATH"))
      links.push_back("v4l/by-path/" + properties["ID_PATH"] + ending);
    for (const std::string& link : links) files_.AddLink("/dev/" + link, node.path);
    Write(entry, properties, links, "G:seat\nG:uaccess\nQ:seat\nQ:uaccess\n");
  }

  void AddUsbDevice(const std::string& device) {
    if (!done_.insert(device).second) return;
    UdevProperties properties = PathProperties(device);
    properties.merge(UsbProperties(device, ""));
    const std::string number = files_.Text(device + "/dev");
    if (!number.empty() && number == UdevName(number))
      Write("/run/udev/data/c" + number, properties);
    for (const pb::File* file : files_.Below(device)) {
      const std::string interface = ParentOf(file->path());
      if (file->path().ends_with("/subsystem") && ParentOf(interface) == device &&
          BaseName(file->target()) == "usb")
        Write("/run/udev/data/+usb:" + BaseName(interface), PathProperties(interface));
    }
  }

  // In an entry, S: is a link, I: the time at which udev first saw the device, E: a property, G:
  // and Q: a tag, and V: the version of the format.
  void Write(const std::string& entry, const UdevProperties& properties,
             const std::vector<std::string>& links = {}, const std::string& tags = "") {
    if (files_.Has(entry) && !renews_) return;
    std::string text;
    for (const std::string& link : links) text += "S:" + link + "\n";
    for (const auto& [key, value] : properties)
      text += "E:" + key + "=" + absl::StrReplaceAll(value, {{"\n", " "}}) + "\n";
    const std::string old = files_.Has(entry) ? files_.Text(entry) : "I:1\n" + tags + "V:1";
    for (const absl::string_view view : absl::StrSplit(old, '\n', absl::SkipEmpty())) {
      const std::string line(view);
      const bool is_replaced =
          line.starts_with("S:v4l/by-") || line.starts_with("E:ID_PATH") ||
          (line.starts_with("E:") && properties.contains(line.substr(2, line.find('=') - 2)));
      if (!is_replaced) text += line + "\n";
    }
    files_.SetContent(entry, text);
  }

  const FileSet& shared_;
  FileSet files_;
  const bool renews_;
  std::set<std::string> done_;
};

}  // namespace

void CompleteUdevEntries(const FileSet& shared, Peripheral& peripheral) {
  peripheral.files = UdevRules(shared, peripheral, /*renews=*/false).Files();
}

void RenewUdevEntries(const FileSet& shared, Peripheral& peripheral) {
  peripheral.files = UdevRules(shared, peripheral, /*renews=*/true).Files();
}

void RemoveTakenFiles(const FileSet& taken, Peripheral& peripheral) {
  std::set<std::string> mentions;
  std::erase_if(peripheral.files, [&](const pb::File& file) {
    if (!taken.Has(file.path()) || peripheral.nodes.contains(file.path())) return false;
    if (file.path().starts_with("/dev/")) mentions.insert("S:" + file.path().substr(5));
    return true;
  });
  for (pb::File& file : peripheral.files) {
    if (mentions.empty() || !file.path().starts_with("/run/udev/data/")) continue;
    std::vector<std::string> lines = absl::StrSplit(file.content(), '\n');
    std::erase_if(lines, [&](const std::string& line) { return mentions.contains(line); });
    file.set_content(absl::StrJoin(lines, "\n"));
  }
}

}  // namespace v4l2tape
