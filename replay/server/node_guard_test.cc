// When the guard may be left out.

#include "replay/server/node_guard.h"

#include <gtest/gtest.h>

#include <fstream>
#include <map>

#include "base/file.h"

namespace v4l2tape {
namespace {

bool MayHaveNodesWith(const std::map<std::string, std::string>& proc) {
  const TempDir folder = TempDir::Create().value();
  for (const auto& [name, text] : proc) std::ofstream(folder.path() + "/" + name) << text;
  return KernelMayHaveNodes(folder.path());
}

std::string DriversWith(const std::string& line) {
  return "Character devices:\n  1 mem\n" + line + "\n\nBlock devices:\n  7 loop\n";
}

TEST(NodeGuard, IsNotNeededWithoutDriversAndModules) {
  EXPECT_FALSE(MayHaveNodesWith({{"devices", DriversWith(" 13 input")}}));
}

TEST(NodeGuard, IsNeededForABuiltInDriver) {
  EXPECT_TRUE(MayHaveNodesWith({{"devices", DriversWith(" 81 video4linux")}}));
  EXPECT_TRUE(MayHaveNodesWith({{"devices", DriversWith("247 media")}}));
}

TEST(NodeGuard, IsNeededIfADriverCouldBeLoadedLater) {
  EXPECT_TRUE(MayHaveNodesWith({{"devices", DriversWith(" 13 input")}, {"modules", ""}}));
}

TEST(NodeGuard, IsNeededIfTheListIsHidden) {
  EXPECT_TRUE(MayHaveNodesWith({}));
  EXPECT_TRUE(MayHaveNodesWith({{"devices", ""}}));
}

}  // namespace
}  // namespace v4l2tape
