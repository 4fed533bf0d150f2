// Which differences between a recorded and a live call count, and how calls print.

#include "schema/abi/compare.h"

#include <gmock/gmock.h>
#include <google/protobuf/text_format.h>
#include <gtest/gtest.h>

#include <cstring>

#include "absl/strings/str_format.h"
#include "schema/abi/encode.h"
#include "schema/print/names.h"
#include "schema/print/text.h"

namespace v4l2tape {
namespace {

pb::Event IoctlEvent(const std::string& text, int error = 0) {
  pb::Event event;
  EXPECT_TRUE(google::protobuf::TextFormat::ParseFromString(text, event.mutable_ioctl())) << text;
  event.set_error(error);
  return event;
}

TEST(Compare, TheArgumentOfACallThatTheDriverLacksIsNoInput) {
  const auto set = [](int input, int error) {
    return IoctlEvent(
        absl::StrFormat("name: VIDIOC_S_INPUT before { integer { value: %d } }", input), error);
  };
  EXPECT_TRUE(IsSameCall(set(1, ENOTTY), set(2, 0), {}));
  EXPECT_FALSE(IsSameCall(set(1, EINVAL), set(2, 0), {}));
  EXPECT_FALSE(IsSameCall(set(1, ENOTTY), IoctlEvent("name: VIDIOC_S_OUTPUT"), {}));
}

std::string ControlOfSizeZero(int low, int high) {
  return absl::StrFormat(
      "{ ext_controls { count: 1 controls_address: 4096 "
      "controls { id: 7 value: %d value_high: %d } } }",
      low, high);
}

TEST(Compare, TheAddressInAControlOfSizeZeroIsNoInput) {
  const auto context = [](const char* query) {
    DecodeContext known;
    known.Learn(IoctlEvent(absl::StrFormat("after { query_ext_ctrl { id: 7 %s } }", query)));
    return known;
  };
  const auto set = [](int low, int high) {
    return IoctlEvent("name: VIDIOC_S_EXT_CTRLS before " + ControlOfSizeZero(low, high));
  };
  EXPECT_TRUE(IsSameCall(set(1, 2), set(3, 4), context("type: V4L2_CTRL_TYPE_STRING")));
  const DecodeContext array = context("type: V4L2_CTRL_TYPE_INTEGER64 flags: 0x100");
  EXPECT_TRUE(IsSameCall(set(1, 2), set(3, 4), array));
  const DecodeContext number = context("type: V4L2_CTRL_TYPE_INTEGER64");
  EXPECT_FALSE(IsSameCall(set(1, 2), set(3, 2), number));
  EXPECT_FALSE(IsSameCall(set(1, 2), set(1, 4), number));
}

TEST(Compare, AFailedCallLeavesTheProgramItsOwnAddress) {
  const pb::Event recorded =
      IoctlEvent("before " + ControlOfSizeZero(1, 0) + " after " + ControlOfSizeZero(1, 0));
  const pb::Event live = IoctlEvent("before " + ControlOfSizeZero(3, 4));
  const auto answered = [&](bool failed) {
    const std::string control =
        EncodeAnswer(recorded.ioctl(), live.ioctl().before(), 8, kLp64, failed).at(0).bytes;
    uint64_t address = 0;
    std::memcpy(&address, &control.at(12), sizeof address);
    return address;
  };
  EXPECT_EQ(answered(/*failed=*/true), 0x400000003U);
  EXPECT_EQ(answered(/*failed=*/false), 1U);
}

TEST(Compare, APayloadIsAnInputOnlyAsFarAsTheDriverReadIt) {
  const auto set = [](const char* payload, int returned_size = 4, int error = 0) {
    return IoctlEvent(
        absl::StrFormat("name: VIDIOC_S_EXT_CTRLS "
                        "before { ext_controls { controls { size: 4 ptr: 8 payload: '%s' } } } "
                        "after { ext_controls { controls { size: %d } } }",
                        payload, returned_size),
        error);
  };
  EXPECT_FALSE(IsSameCall(set("abcd"), set("abcX"), {}));
  EXPECT_TRUE(IsSameCall(set("abcd", 2), set("abXX"), {}));
  EXPECT_FALSE(IsSameCall(set("abcd", 2), set("aXcd"), {}));
  EXPECT_TRUE(IsSameCall(set("abcd", 2, ENOSPC), set("XXXX"), {}));
  EXPECT_TRUE(IsSameCall(set("abcd", 4, EFAULT), set("XXXX"), {}));
  EXPECT_FALSE(IsSameCall(set("abcd", 4, ERANGE), set("abcX"), {}));
}

TEST(Compare, BytesBeyondTheStatedLengthAreNoInput) {
  const auto respond = [](int length, const char* data) {
    return IoctlEvent(absl::StrFormat(
        "name: UVCIOC_SEND_RESPONSE before { uvc_request_data { length: %d data: '%s' } }", length,
        data));
  };
  EXPECT_TRUE(IsSameCall(respond(2, "abc"), respond(2, "abd"), {}));
  EXPECT_TRUE(IsSameCall(respond(2, "a"), respond(2, "a\\0d"), {}));
  EXPECT_TRUE(IsSameCall(respond(-51, "a"), respond(-51, "b"), {}));
  EXPECT_FALSE(IsSameCall(respond(3, "abc"), respond(3, "abd"), {}));
}

TEST(Compare, OnlyAMappedMenuHasItemsAsInputs) {
  const auto map = [](const char* type, const char* rest) {
    return IoctlEvent(absl::StrFormat(
        "name: UVCIOC_CTRL_MAP before { uvc_xu_control_mapping { v4l2_type: %s %s } }", type,
        rest));
  };
  constexpr char kItems[] = "menu_info_address: 8 menu_count: 1 menu_info { value: 1 }";
  EXPECT_TRUE(IsSameCall(map("1", kItems), map("1", ""), {}));
  EXPECT_FALSE(IsSameCall(map("3", kItems), map("3", ""), {}));
}

std::string AnswerLineOf(const std::string& ioctl) {
  const std::string text = EventText(IoctlEvent(ioctl), 1, /*colour=*/false);
  return text.substr(text.find('\n') + 1);
}

TEST(Text, AnAnswerHasOnlyWhatTheDriverSaid) {
  EXPECT_EQ(AnswerLineOf("name: VIDIOC_G_CTRL before { control { id: 3 } } "
                         "after { control { id: 3 } }"),
            "      -> {value=0}\n");
  EXPECT_EQ(AnswerLineOf("name: VIDIOC_S_CTRL before { control { id: 3 value: 5 } } "
                         "after { control { id: 3 value: 5 } }"),
            "");
  EXPECT_EQ(AnswerLineOf("name: VIDIOC_S_FMT "
                         "before { format { type: 1 pix { width: 9 height: 8 sizeimage: 7 } } } "
                         "after { format { type: 1 pix { width: 8 height: 8 } } }"),
            "      -> {pix={width=8 sizeimage=0}}\n");
}

TEST(Text, OnlyAControlHasTheNameOfOne) {
  const EnumDescriptor* ids = api::ControlId_descriptor();
  EXPECT_EQ(FlagsText(ids, 3), "3");
  for (int i = 1; i < ids->value_count(); ++i) {
    EXPECT_GT(static_cast<uint32_t>(ids->value(i)->number()), uint32_t{api::V4L2_CTRL_CLASS_USER})
        << ids->value(i)->name();
  }
}

}  // namespace
}  // namespace v4l2tape
